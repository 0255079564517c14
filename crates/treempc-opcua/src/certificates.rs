//! Certificates and keys. A private key is read once, and is never written anywhere but to its own file.

use std::io::Write;
use std::path::{Path, PathBuf};

use opcua::crypto::{PrivateKey, X509, X509Data};
use x509_cert::Certificate;
use x509_cert::der::pem::LineEnding;
use x509_cert::der::{Decode, Encode, SliceReader};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use crate::{Error, Tell};

const VALID_DAYS: u32 = 5 * 365;

/// An application's own certificate and key.
#[derive(Clone)]
pub struct Identity {
    pub certificate: X509,
    pub key: PrivateKey,
    /// The application that the certificate names.
    pub uri: String,
}

fn refuse(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::BadInput(format!("{}: {cause}", path.display()))
}

/// The first certificate of a chain in DER, which is the application's own (Part 6, 6.2.6).
pub fn leaf(chain: &[u8]) -> Option<X509> {
    for_stack(&Certificate::decode(&mut SliceReader::new(chain).ok()?).ok()?)
}

fn for_stack(certificate: &Certificate) -> Option<X509> {
    X509::from_der(&certificate.to_der().ok()?).ok()
}

/// The first certificate of a file in DER or PEM. Its issuers may follow it, and a PEM file may have comments.
fn first_in(bytes: &[u8]) -> Option<Certificate> {
    const END: &str = "-----END CERTIFICATE-----";
    let from_pem = || {
        let text = String::from_utf8_lossy(bytes);
        let rest = &text[text.find("-----BEGIN CERTIFICATE-----")?..];
        x509_cert::der::DecodePem::from_pem(&rest[..rest.find(END)? + END.len()]).ok()
    };
    Certificate::decode(&mut SliceReader::new(bytes).ok()?).ok().or_else(from_pem)
}

fn read_both(path: &Path) -> Result<(Certificate, X509), Error> {
    let bytes = std::fs::read(path).map_err(|error| refuse(path, error))?;
    let both = first_in(&bytes).and_then(|found| Some((for_stack(&found)?, found)));
    both.map(|(converted, found)| (found, converted)).ok_or(refuse(path, "this is no certificate in DER or PEM"))
}

pub fn read(path: &Path) -> Result<X509, Error> {
    Ok(read_both(path)?.1)
}

fn application_uri(certificate: &Certificate) -> Option<String> {
    let (_, SubjectAltName(names)) = certificate.tbs_certificate.get().ok()??;
    names.iter().find_map(|name| match name {
        GeneralName::UniformResourceIdentifier(uri) => Some(uri.to_string()),
        _ => None,
    })
}

impl Identity {
    /// Reads the certificate and its key. If neither file exists, they are made first, self-signed, for `uri`.
    pub fn open(files: &(PathBuf, PathBuf), uri: &str, tell: Tell) -> Result<Self, Error> {
        let (certificate_file, key_file) = files;
        if !certificate_file.exists() && !key_file.exists() {
            make(files, uri)?;
            tell(&format!("made the certificate {} and its key", certificate_file.display()));
        }
        let (parsed, certificate) = read_both(certificate_file)?;
        let bytes = std::fs::read(key_file).map_err(|error| refuse(key_file, error))?;
        let key = PrivateKey::from_pem(&bytes).map_err(|_| refuse(key_file, "this is no private key in PEM"))?;
        let certified = &parsed.tbs_certificate.subject_public_key_info.subject_public_key;
        if !key.public_key_to_info().is_ok_and(|own| own.subject_public_key == *certified) {
            return Err(refuse(key_file, format!("this is not the key of {}", certificate_file.display())));
        }
        Ok(Self { certificate, key, uri: application_uri(&parsed).unwrap_or(uri.to_owned()) })
    }
}

fn make((certificate_file, key_file): &(PathBuf, PathBuf), uri: &str) -> Result<(), Error> {
    let hosts = ["localhost", "127.0.0.1"].map(str::to_owned).to_vec();
    let data = X509Data {
        key_size: 2048,
        // Servers name a certificate's file after this, and Windows allows no colon there.
        common_name: uri.trim_start_matches("urn:").replace(':', " "),
        organization: "treempc".to_owned(),
        organizational_unit: "treempc".to_owned(),
        country: "ZZ".to_owned(),
        state: "-".to_owned(),
        alt_host_names: X509Data::alt_host_names(uri, Some(hosts), false, false, false),
        certificate_duration_days: VALID_DAYS,
    };
    let (certificate, key) = X509::cert_and_pkey(&data).map_err(|error| refuse(key_file, error))?;
    let key = key.to_der().map_err(|error| refuse(key_file, error))?;
    let key = key.to_pem("PRIVATE KEY", LineEnding::LF).map_err(|error| refuse(key_file, error))?;
    create(key_file, key.as_bytes()).map_err(|error| refuse(key_file, error))?;
    create(certificate_file, certificate.as_byte_string().as_ref()).map_err(|error| {
        // A key alone would stop the next start too.
        std::fs::remove_file(key_file).ok();
        refuse(certificate_file, error)
    })
}

/// The file appears whole, and is its owner's alone from the start.
fn create(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let folder = std::path::absolute(path)?.with_file_name("");
    std::fs::create_dir_all(&folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.persist_noclobber(path)?;
    Ok(())
}
