//! A secure channel: requests out, answers back, and each within a time limit.

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use opcua::client::transport::{SecureChannelState, TransportPollResult};
use opcua::client::{AsyncSecureChannel, ClientBuilder, SessionBuilder};
use opcua::core::{RequestMessage, ResponseMessage};
use opcua::crypto::CertificateStore;
use opcua::sync::RwLock;
use opcua::types::{DateTime, EndpointDescription, Error, NodeId, RequestHeader, StatusCode};
use tokio::task::JoinHandle;

use super::transport::{Security, Socket};

pub const PATIENCE: Duration = Duration::from_secs(5);
/// For a farewell, which a dead peer never answers.
pub const SHORT_PATIENCE: Duration = Duration::from_secs(1);

/// Why a request failed.
#[derive(Clone, Debug)]
pub enum Fault {
    /// The server answered that it did not carry the request out.
    Denied(StatusCode),
    /// No answer came, so the request may or may not have been carried out.
    Lost(StatusCode, String),
}

impl Fault {
    pub fn status(&self) -> StatusCode {
        let (Self::Denied(status) | Self::Lost(status, _)) = self;
        *status
    }

    pub fn unexpected() -> Self {
        Self::Lost(StatusCode::BadUnknownResponse, "the server's answer does not fit the request".to_owned())
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Denied(status) => write!(formatter, "{status}"),
            Self::Lost(_, cause) => formatter.write_str(cause),
        }
    }
}

/// The stack's own time limits do not cover every wait.
pub async fn in_time<T>(work: impl Future<Output = Result<T, Error>>) -> Result<T, Fault> {
    match tokio::time::timeout(PATIENCE, work).await {
        Ok(done) => done.map_err(lost),
        Err(_) => Err(Fault::Lost(StatusCode::BadTimeout, "no answer in time".to_owned())),
    }
}

fn lost(error: Error) -> Fault {
    Fault::Lost(error.status(), error.to_string())
}

pub struct Channel {
    pub stack: AsyncSecureChannel,
    pub state: Arc<SecureChannelState>,
    events: JoinHandle<()>,
}

impl Channel {
    pub async fn open(endpoint: &EndpointDescription, security: Option<Arc<Security>>) -> Result<Self, Fault> {
        let configuration = ClientBuilder::new().into_config();
        // No file can be under a name with a null character, so the stack finds no keys but those of the socket.
        let no_store = Arc::new(RwLock::new(CertificateStore::new(Path::new("\0"))));
        let builder = SessionBuilder::new(&configuration).connect_to_endpoint_directly(endpoint.clone());
        let stack = builder.and_then(|builder| builder.build_channel(no_store)).map_err(lost)?;
        let socket = Socket { url: endpoint.endpoint_url.to_string(), security, state: OnceLock::new() };
        let mut transport = in_time(stack.connect_no_retry(&socket)).await?;
        let events =
            tokio::spawn(async move { while !matches!(transport.poll().await, TransportPollResult::Closed(_)) {} });
        Ok(Self { stack, state: socket.state.into_inner().expect("the socket has connected"), events })
    }

    pub fn is_closed(&self) -> bool {
        self.events.is_finished()
    }

    pub fn header(&self, token: &NodeId) -> RequestHeader {
        RequestHeader {
            authentication_token: token.clone(),
            timestamp: DateTime::now(),
            request_handle: self.stack.request_handle(),
            timeout_hint: PATIENCE.as_millis() as u32,
            ..RequestHeader::default()
        }
    }

    pub async fn ask(&self, request: impl Into<RequestMessage>) -> Result<ResponseMessage, Fault> {
        let response = in_time(self.stack.send(request, PATIENCE)).await?;
        match response.response_header().service_result {
            status if status.is_bad() => Err(Fault::Denied(status)),
            _ => Ok(response),
        }
    }

    pub async fn close(&self) {
        let farewell = async {
            self.stack.close_channel().await;
            while !self.is_closed() {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        };
        tokio::time::timeout(SHORT_PATIENCE, farewell).await.ok();
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.events.abort();
    }
}
