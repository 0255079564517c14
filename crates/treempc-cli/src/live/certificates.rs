//! Certificates and keys on disk, and the folder in which the OPC UA stack wants to find them.

use std::io::Write;
use std::path::{Path, PathBuf};

use opcua::crypto::{CertificateStore, X509, X509Data};
use tempfile::TempDir;

use crate::console;
use crate::outcome::Failure;

const VALID_DAYS: u32 = 5 * 365;

pub struct Keys {
    /// Made anew for each run, so that it trusts nothing but what it is given.
    pub folder: TempDir,
    pub trusted: Vec<X509>,
    /// The application that the own certificate names.
    pub uri: String,
}

fn refuse(path: &Path, cause: impl std::fmt::Display) -> Failure {
    Failure::BadInput(format!("{}: {cause}", path.display()))
}

fn read(path: &Path) -> Result<X509, Failure> {
    let bytes = std::fs::read(path).map_err(|error| refuse(path, error))?;
    X509::from_der(&bytes)
        .or_else(|_| X509::from_pem(&bytes))
        .map_err(|_| refuse(path, "this is no certificate in DER or PEM"))
}

/// Makes a self-signed certificate and its key, unless either file exists.
pub fn ensure((certificate, key): &(PathBuf, PathBuf), uri: &str) -> Result<(), Failure> {
    if certificate.exists() || key.exists() {
        return Ok(());
    }
    let hosts = ["localhost", "127.0.0.1"].map(str::to_owned).to_vec();
    let names = X509Data::alt_host_names(uri, Some(hosts), false, false, false);
    let name = "treempc".to_owned();
    let data = X509Data {
        key_size: 2048,
        common_name: uri.to_owned(),
        organization: name.clone(),
        organizational_unit: name,
        country: "ZZ".to_owned(),
        state: "-".to_owned(),
        alt_host_names: names,
        certificate_duration_days: VALID_DAYS,
    };
    let drafts = TempDir::new().map_err(|error| refuse(key, error))?;
    let [made_certificate, made_key] = ["certificate", "key"].map(|name| drafts.path().join(name));
    CertificateStore::create_certificate_and_key(&data, false, &made_certificate, &made_key)
        .map_err(|error| refuse(key, error))?;
    for (made, path) in [(made_key, key), (made_certificate, certificate)] {
        let place = || -> std::io::Result<()> {
            let folder = std::path::absolute(path)?.with_file_name("");
            std::fs::create_dir_all(&folder)?;
            // A temporary file is its owner's alone, as a key should be.
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(&std::fs::read(&made)?)?;
            file.persist_noclobber(path)?;
            Ok(())
        };
        place().map_err(|error| refuse(path, error))?;
    }
    console::tell(&format!("made the certificate {} and its key", console::inline(&certificate.to_string_lossy())));
    Ok(())
}

impl Keys {
    pub fn new(identity: Option<&(PathBuf, PathBuf)>, trust: &[PathBuf], default_uri: &str) -> Result<Self, Failure> {
        let folder = TempDir::new().map_err(|error| refuse(&std::env::temp_dir(), error))?;
        let store = CertificateStore::new(folder.path());
        store.ensure_pki_path().map_err(|error| refuse(folder.path(), error))?;
        let put = |path: PathBuf, bytes: &[u8]| {
            std::fs::create_dir_all(path.with_file_name(""))
                .and_then(|()| std::fs::write(&path, bytes))
                .map_err(|error| refuse(&path, error))
        };
        let trusted = trust.iter().map(|path| read(path)).collect::<Result<Vec<_>, _>>()?;
        for certificate in &trusted {
            put(
                store.trusted_certs_dir().join(CertificateStore::cert_file_name(certificate)),
                certificate.as_byte_string().as_ref(),
            )?;
        }
        let Some((certificate, key)) = identity else {
            return Ok(Self { folder, trusted, uri: default_uri.to_owned() });
        };
        let own = read(certificate)?;
        CertificateStore::read_pkey(key).map_err(|_| refuse(key, "this is no private key in PEM"))?;
        put(store.own_certificate_path(), own.as_byte_string().as_ref())?;
        put(store.own_private_key_path(), &std::fs::read(key).map_err(|error| refuse(key, error))?)?;
        Ok(Self { uri: application_uri(&own).unwrap_or(default_uri.to_owned()), folder, trusted })
    }
}

/// The stack can check a certificate's URI but not tell it, so each text that is tagged as one is tried.
fn application_uri(certificate: &X509) -> Option<String> {
    const URI_TAG: u8 = 0x86;
    let bytes = certificate.to_der().ok()?;
    let text_at = |at: usize| std::str::from_utf8(bytes.get(at + 2..at + 2 + usize::from(*bytes.get(at + 1)?))?).ok();
    let mut texts = (0..bytes.len()).filter(|&at| bytes[at] == URI_TAG).filter_map(text_at);
    texts.find(|uri| certificate.is_application_uri_valid(uri).is_ok()).map(str::to_owned)
}
