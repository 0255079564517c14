//! A session's life, from CreateSession to CloseSession (Part 4, 5.7).
//!
//! The stack's own session keeps its trust in a folder, refuses chains, and is not closed when its activation fails.

use std::sync::Arc;
use std::time::Duration;

use opcua::client::UARequest;
use opcua::client::services::ActivateSession;
use opcua::core::{RequestMessage, ResponseMessage};
use opcua::crypto::{random, verify_signature_data};
use opcua::types::{
    ApplicationDescription, ApplicationType, ByteString, CloseSessionRequest, CreateSessionRequest,
    CreateSessionResponse, NodeId, ReadRequest, RequestHeader, StatusCode, VariableId,
};
use tokio::task::JoinHandle;

use super::channel::{Channel, Fault, PATIENCE, SHORT_PATIENCE, in_time};
use super::endpoint::Endpoint;
use crate::{CLIENT_URI, certificates};

/// How long the server is asked to keep a session that it hears nothing of.
const TIMEOUT: Duration = Duration::from_secs(30);
const NONCE_BYTES: usize = 32;

/// What it takes to activate a session, on its own channel or on a new one.
#[derive(Clone)]
pub struct Ticket {
    token: NodeId,
    nonce: ByteString,
    timeout: Duration,
}

pub struct Session {
    channel: Arc<Channel>,
    ticket: Ticket,
    keep_alive: JoinHandle<()>,
}

impl Session {
    /// Takes up `orphan` if the server still has it. A server has few sessions, and a bad line would use them all up.
    pub async fn open(endpoint: &Endpoint, orphan: &mut Option<Ticket>) -> Result<Self, Fault> {
        let open_channel = || Channel::open(&endpoint.description, endpoint.security.clone());
        let mut channel = open_channel().await?;
        if let Some(ticket) = orphan.take() {
            match activate(&channel, endpoint, &ticket).await {
                Ok(nonce) => return Ok(Self::new(channel, Ticket { nonce, ..ticket })),
                Err(_) => channel.close().await,
            }
            channel = open_channel().await?;
        }
        let own_nonce = random::byte_string(NONCE_BYTES);
        let created = create(&channel, endpoint, &own_nonce).await?;
        let timeout = Duration::try_from_secs_f64(created.revised_session_timeout / 1e3).unwrap_or(TIMEOUT);
        let ticket =
            Ticket { token: created.authentication_token.clone(), nonce: created.server_nonce.clone(), timeout };
        let activated = async {
            verify(&created, endpoint, &own_nonce)?;
            activate(&channel, endpoint, &ticket).await
        };
        match activated.await {
            Ok(nonce) => Ok(Self::new(channel, Ticket { nonce, ..ticket })),
            Err(fault) => {
                close(&channel, &ticket).await;
                Err(fault)
            }
        }
    }

    fn new(channel: Channel, ticket: Ticket) -> Self {
        let channel = Arc::new(channel);
        Self { keep_alive: tokio::spawn(keep_alive(channel.clone(), ticket.clone())), channel, ticket }
    }

    pub fn is_closed(&self) -> bool {
        self.channel.is_closed()
    }

    pub async fn ask<R: Into<RequestMessage>>(
        &self,
        request: impl FnOnce(RequestHeader) -> R,
    ) -> Result<ResponseMessage, Fault> {
        self.channel.ask(request(self.channel.header(&self.ticket.token))).await
    }

    /// Gives the ticket if the server could not be told, and may still have the session.
    pub async fn close(self) -> Option<Ticket> {
        (!close(&self.channel, &self.ticket).await).then(|| self.ticket.clone())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.keep_alive.abort();
    }
}

async fn create(channel: &Channel, endpoint: &Endpoint, nonce: &ByteString) -> Result<CreateSessionResponse, Fault> {
    let own = endpoint.security.as_ref().map(|security| &security.own);
    let request = CreateSessionRequest {
        request_header: channel.header(&NodeId::null()),
        client_description: ApplicationDescription {
            application_uri: own.map_or(CLIENT_URI, |own| &own.uri).into(),
            product_uri: "urn:treempc".into(),
            application_name: "treempc".into(),
            application_type: ApplicationType::Client,
            ..ApplicationDescription::default()
        },
        endpoint_url: endpoint.description.endpoint_url.clone(),
        session_name: "treempc".into(),
        client_nonce: nonce.clone(),
        client_certificate: own.map(|own| own.certificate.as_byte_string()).unwrap_or_default(),
        requested_session_timeout: TIMEOUT.as_millis() as f64,
        ..CreateSessionRequest::default()
    };
    match channel.ask(request).await? {
        ResponseMessage::CreateSession(created) => Ok(*created),
        _ => Err(Fault::unexpected()),
    }
}

/// The session must be that of the channel's server, which proves so by signing our certificate and nonce.
fn verify(created: &CreateSessionResponse, endpoint: &Endpoint, nonce: &ByteString) -> Result<(), Fault> {
    let Some(security) = &endpoint.security else { return Ok(()) };
    let shown = certificates::leaf(created.server_certificate.as_ref());
    if shown.is_none_or(|shown| shown.as_byte_string() != security.server.as_byte_string()) {
        return Err(Fault::Denied(StatusCode::BadCertificateInvalid));
    }
    let (signature, own) = (&created.server_signature, &security.own.certificate);
    verify_signature_data(signature, security.policy, &security.server, own, nonce.as_ref())
        .map_err(|_| Fault::Denied(StatusCode::BadApplicationSignatureInvalid))
}

/// Gives the nonce for the next activation.
async fn activate(channel: &Channel, endpoint: &Endpoint, ticket: &Ticket) -> Result<ByteString, Fault> {
    let (description, handle) = (endpoint.description.clone(), channel.stack.request_handle());
    let mut request = ActivateSession::new_manual(description, 0, PATIENCE, ticket.token.clone(), handle)
        .identity_token(endpoint.user.clone());
    if let Some(security) = &endpoint.security {
        request = request.private_key(security.own.key.clone());
    }
    let noted = channel.state.secure_channel().write().set_remote_nonce_from_byte_string(&ticket.nonce);
    noted.map_err(|error| Fault::Denied(error.status()))?;
    Ok(in_time(request.send(&channel.stack)).await?.server_nonce)
}

/// Tells whether the server answered.
async fn close(channel: &Channel, ticket: &Ticket) -> bool {
    let request = CloseSessionRequest { request_header: channel.header(&ticket.token), delete_subscriptions: true };
    let answer = tokio::time::timeout(SHORT_PATIENCE, channel.ask(request)).await;
    channel.close().await;
    matches!(answer, Ok(Ok(_) | Err(Fault::Denied(_))))
}

/// Samples may be further apart than the session's timeout. A failure here shows at the next one.
async fn keep_alive(channel: Arc<Channel>, ticket: Ticket) {
    loop {
        tokio::time::sleep((ticket.timeout / 3).clamp(Duration::from_millis(100), TIMEOUT)).await;
        let request = ReadRequest {
            request_header: channel.header(&ticket.token),
            nodes_to_read: Some(vec![NodeId::from(VariableId::Server_ServerStatus_State).into()]),
            ..ReadRequest::default()
        };
        channel.ask(request).await.ok();
    }
}
