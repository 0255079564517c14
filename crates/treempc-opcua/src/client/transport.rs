//! The socket under a secure channel.
//!
//! It stands in for the stack's own for two reasons. That one takes the private key from a folder at each connection,
//! and it refuses a server that opens the channel with a certificate chain.

use std::io::{self, Cursor};
use std::sync::{Arc, OnceLock};

use opcua::client::transport::{
    Connector, RequestRecv, SecureChannelState, StreamConnection, StreamConnector, StreamTransport,
    TransportConfiguration,
};
use opcua::core::comms::security_header::AsymmetricSecurityHeader;
use opcua::core::comms::tcp_codec::TcpCodec;
use opcua::core::comms::url::hostname_port_from_url;
use opcua::crypto::{KeySize, SecurityPolicy, X509};
use opcua::types::{
    DecodingOptions, EndpointDescription, Error, SimpleBinaryDecodable, SimpleBinaryEncodable, StatusCode,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio_util::codec::FramedRead;

use crate::certificates::Identity;

const DEFAULT_PORT: u16 = 4840;
/// A chunk starts with its type and its size, and then the channel's number (Part 6, 6.7.2).
const SIZE_END: usize = 8;
const HEADER_END: usize = 12;
/// Far above the size that the client offers, which the stack enforces.
const LARGEST_CHUNK: usize = 1 << 24;

/// The two ends of a signed and encrypted channel.
pub struct Security {
    pub policy: SecurityPolicy,
    pub own: Identity,
    pub server: X509,
}

pub struct Socket {
    pub url: String,
    pub security: Option<Arc<Security>>,
    /// The stack shows a channel's state to its connector alone.
    pub state: OnceLock<Arc<SecureChannelState>>,
}

impl Connector for Socket {
    type Transport = StreamTransport<DuplexStream, OwnedWriteHalf>;

    async fn connect(
        &self,
        state: Arc<SecureChannelState>,
        requests: RequestRecv,
        configuration: TransportConfiguration,
    ) -> Result<Self::Transport, Error> {
        if let Some(security) = &self.security {
            let mut channel = state.secure_channel().write();
            channel.set_cert(Some(security.own.certificate.clone()));
            channel.set_private_key(Some(security.own.key.clone()));
        }
        self.state.get_or_init(|| state.clone());
        let dial = |url, options| dial(url, options, self.security.clone());
        StreamConnector::new(dial, self.url.clone()).connect(state, requests, configuration).await
    }

    fn default_endpoint(&self) -> EndpointDescription {
        self.url.as_str().into()
    }
}

async fn dial(
    url: String,
    options: DecodingOptions,
    security: Option<Arc<Security>>,
) -> Result<StreamConnection<DuplexStream, OwnedWriteHalf>, Error> {
    let (host, port) = hostname_port_from_url(&url, DEFAULT_PORT).map_err(|status| Error::new(status, "no host"))?;
    let failed = |error: io::Error| Error::new(StatusCode::BadCommunicationError, error);
    let socket = TcpStream::connect(format!("{host}:{port}")).await.map_err(failed)?;
    socket.set_nodelay(true).map_err(failed)?;
    let ((incoming, outgoing), (near, far)) = (socket.into_split(), tokio::io::duplex(1 << 16));
    tokio::spawn(pass_chunks(incoming, far, security));
    Ok(StreamConnection::new(FramedRead::new(near, TcpCodec::new(options)), outgoing, url))
}

/// Ends when either side closes, or at a chunk that is not the server's.
async fn pass_chunks(
    mut socket: OwnedReadHalf,
    mut stack: DuplexStream,
    security: Option<Arc<Security>>,
) -> Option<()> {
    loop {
        let mut chunk = tokio::select! {
            chunk = next_chunk(&mut socket) => chunk?,
            _ = stack.read_u8() => return None,
        };
        if let Some(security) = security.as_ref().filter(|_| chunk.starts_with(b"OPN")) {
            chunk = security.unseal(&chunk)?;
        }
        stack.write_all(&chunk).await.ok()?;
    }
}

async fn next_chunk(socket: &mut OwnedReadHalf) -> Option<Vec<u8>> {
    let mut chunk = vec![0; SIZE_END];
    socket.read_exact(&mut chunk).await.ok()?;
    let size = u32::from_le_bytes(*chunk.last_chunk()?) as usize;
    chunk.resize(Some(size).filter(|size| (SIZE_END..=LARGEST_CHUNK).contains(size))?, 0);
    socket.read_exact(&mut chunk[SIZE_END..]).await.ok()?;
    Some(chunk)
}

impl Security {
    /// Decrypts an answer to OpenSecureChannel, and checks that the trusted certificate signed it, whatever chain its
    /// header shows. The result is the same answer in the clear, with a header that shows none.
    fn unseal(&self, chunk: &[u8]) -> Option<Vec<u8>> {
        let (start, rest) = chunk.split_at_checked(HEADER_END)?;
        let mut reader = Cursor::new(rest);
        let header = AsymmetricSecurityHeader::decode(&mut reader, &DecodingOptions::default()).ok()?;
        let (headers, sealed) = chunk.split_at(HEADER_END + reader.position() as usize);
        if header.security_policy_uri.as_ref() != self.policy.to_uri() || sealed.len() % self.own.key.size() != 0 {
            return None;
        }
        let (mut plain, signer) = (vec![0; sealed.len()], self.server.public_key().ok()?);
        let length = self.policy.asymmetric_decrypt(&self.own.key, sealed, &mut plain).ok()?;
        let (body, signature) = plain[..length].split_at(length.checked_sub(signer.size())?);
        self.policy.asymmetric_verify_signature(&signer, &[headers, body].concat(), signature).ok()?;
        // The padding stays. It follows the message, where nothing reads it.
        let mut clear = [start, &AsymmetricSecurityHeader::none().encode_to_vec(), body].concat();
        let size = clear.len() as u32;
        clear[SIZE_END - 4..SIZE_END].copy_from_slice(&size.to_le_bytes());
        Some(clear)
    }
}
