//! Who the client is, and which of a server's endpoints it trusts.

use std::sync::Arc;

use opcua::client::IdentityToken;
use opcua::core::ResponseMessage;
use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::{DateTime, EndpointDescription, GetEndpointsRequest, MessageSecurityMode, NodeId};
use treempc::OpcUaSettings;

use super::Trouble;
use super::channel::{Channel, Fault};
use super::transport::Security;
use crate::certificates::{self, Identity};
use crate::{CLIENT_URI, Error, Tell};

/// The policies that are not deprecated, the strongest first.
const POLICIES: [SecurityPolicy; 3] =
    [SecurityPolicy::Aes256Sha256RsaPss, SecurityPolicy::Basic256Sha256, SecurityPolicy::Aes128Sha256RsaOaep];

/// All that a connection needs. It is in memory, so that no later one depends on a file.
pub struct Access {
    url: String,
    /// `None` for sessions with no security.
    own: Option<Identity>,
    trusted: Vec<X509>,
    user: IdentityToken,
}

pub struct Endpoint {
    pub description: EndpointDescription,
    pub security: Option<Arc<Security>>,
    pub user: IdentityToken,
}

fn user(settings: &OpcUaSettings) -> Result<IdentityToken, String> {
    match ["TREEMPC_OPCUA_USER", "TREEMPC_OPCUA_PASSWORD"].map(|name| std::env::var(name).ok()) {
        [None, None] => Ok(IdentityToken::Anonymous),
        _ if !settings.is_secure => Err("credentials are not sent with `opcua.security = \"none\"`".to_owned()),
        [Some(user), Some(password)] => Ok(IdentityToken::new_user_name(user, password)),
        _ => Err("set both TREEMPC_OPCUA_USER and TREEMPC_OPCUA_PASSWORD, or neither".to_owned()),
    }
}

impl Access {
    pub fn new(settings: &OpcUaSettings, tell: Tell) -> Result<Self, Error> {
        let (url, user) = (settings.url.clone(), user(settings).map_err(Error::BadInput)?);
        if opcua::core::comms::url::hostname_port_from_url(&url, 0).is_err() {
            return Err(Error::BadInput(format!("`opcua.url` is no address such as opc.tcp://plc:4840/: {url}")));
        }
        if !settings.is_secure {
            return Ok(Self { url, own: None, trusted: Vec::new(), user });
        }
        let needs = "a secure session needs `opcua.trust`, the server's certificate, and `opcua.certificate` and \
                     `opcua.private_key`, which are made if they do not exist; or set `opcua.security = \"none\"`";
        let files = settings.identity.as_ref().filter(|_| !settings.trust.is_empty());
        let own = Identity::open(files.ok_or(Error::BadInput(needs.to_owned()))?, CLIENT_URI, tell)?;
        let trusted = settings.trust.iter().map(|path| certificates::read(path)).collect::<Result<_, _>>()?;
        Ok(Self { url, own: Some(own), trusted, user })
    }

    pub async fn discover(&self) -> Result<Endpoint, Trouble> {
        let unreachable = |fault: Fault| Trouble::Unreachable(fault.to_string());
        let channel = Channel::open(&self.url.as_str().into(), None).await.map_err(unreachable)?;
        let request = GetEndpointsRequest {
            request_header: channel.header(&NodeId::null()),
            endpoint_url: self.url.as_str().into(),
            ..GetEndpointsRequest::default()
        };
        let response = channel.ask(request).await;
        channel.close().await;
        let ResponseMessage::GetEndpoints(response) = response.map_err(unreachable)? else {
            return Err(unreachable(Fault::unexpected()));
        };
        self.choose(&response.endpoints.unwrap_or_default()).map_err(Trouble::Refused)
    }

    fn choose(&self, offered: &[EndpointDescription]) -> Result<Endpoint, String> {
        let (mode, policies, wanted) = match self.own {
            Some(_) => (MessageSecurityMode::SignAndEncrypt, &POLICIES[..], "signed and encrypted"),
            None => (MessageSecurityMode::None, &[SecurityPolicy::None][..], "unsecured"),
        };
        let mut candidates = policies.iter().flat_map(|&policy| {
            let fits = move |each: &&EndpointDescription| {
                each.security_mode == mode && each.security_policy_uri.as_ref() == policy.to_uri()
            };
            offered.iter().filter(fits).map(move |each| self.accept(each, policy))
        });
        let best = candidates.next().ok_or(format!("the server offers no {wanted} session; see `opcua.security`"))?;
        // A server may have a certificate for each policy.
        best.or_else(|cause| candidates.find_map(Result::ok).ok_or(cause))
    }

    fn accept(&self, offer: &EndpointDescription, policy: SecurityPolicy) -> Result<Endpoint, String> {
        let security = match &self.own {
            None => None,
            Some(own) => Some(Arc::new(Security { policy, own: own.clone(), server: self.verify(offer, policy)? })),
        };
        let description = EndpointDescription {
            // A server may name another host, and only the configured one is ever contacted.
            endpoint_url: self.url.as_str().into(),
            server_certificate: security.as_ref().map(|each| each.server.as_byte_string()).unwrap_or_default(),
            ..offer.clone()
        };
        Ok(Endpoint { description, security, user: self.user.clone() })
    }

    /// The certificate is pinned, so its issuers and the host names in it add nothing.
    fn verify(&self, offer: &EndpointDescription, policy: SecurityPolicy) -> Result<X509, String> {
        let shown = certificates::leaf(offer.server_certificate.as_ref()).ok_or("the server shows no certificate")?;
        if !self.trusted.iter().any(|each| each.as_byte_string() == shown.as_byte_string()) {
            return Err(format!(
                "the server is not trusted: its certificate, of thumbprint {}, is not in `opcua.trust`",
                shown.thumbprint().as_hex_string()
            ));
        }
        if shown.is_time_valid(&DateTime::now().as_chrono()).is_err() {
            return Err("the server's certificate has expired, or is not valid yet".to_owned());
        }
        if !shown.key_length().is_ok_and(|bits| policy.is_valid_keylength(bits)) {
            return Err(format!("the server's key is not one that the policy {policy} allows"));
        }
        Ok(shown)
    }
}
