//! One connection to an OPC UA server.

use std::sync::Arc;
use std::time::Duration;

use opcua::client::{ClientBuilder, IdentityToken, Session};
use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::{
    AttributeId, DataValue, DateTime, EndpointDescription, MessageSecurityMode, NodeId, ReadValueId, StatusCode,
    TimestampsToReturn, Variant, VariantTypeId, WriteValue,
};
use tokio::task::JoinHandle;
use treempc::OpcUaSettings;

use super::certificates::Keys;

const PATIENCE: Duration = Duration::from_secs(5);
/// The policies that are not deprecated, the strongest first.
const POLICIES: [SecurityPolicy; 3] =
    [SecurityPolicy::Aes256Sha256RsaPss, SecurityPolicy::Basic256Sha256, SecurityPolicy::Aes128Sha256RsaOaep];

pub enum Trouble {
    /// Trying again may help.
    Unreachable(String),
    /// It will not until a setting changes.
    Refused(String),
}

pub struct Connection {
    session: Arc<Session>,
    events: JoinHandle<StatusCode>,
    namespaces: Vec<String>,
}

/// The stack's own time limits do not cover every wait.
async fn in_time<T, E: std::fmt::Display>(work: impl Future<Output = Result<T, E>>) -> Result<T, String> {
    tokio::time::timeout(PATIENCE, work)
        .await
        .map_err(|_| "no answer in time".to_owned())?
        .map_err(|error| error.to_string())
}

/// A node's namespace URI if it has one, and its identifier.
pub fn parse_node(text: &str) -> Result<(Option<&str>, NodeId), String> {
    let (uri, rest) = text
        .strip_prefix("nsu=")
        .and_then(|rest| rest.split_once(';'))
        .map_or((None, text), |(uri, rest)| (Some(uri), rest));
    Ok((uri, rest.parse().map_err(|_| format!("`{text}` is not a node, such as ns=2;s=Level or nsu=urn:plant;i=7"))?))
}

fn choose_endpoint(
    offered: Vec<EndpointDescription>,
    settings: &OpcUaSettings,
    keys: &Keys,
) -> Result<EndpointDescription, String> {
    let (mode, policies) = match settings.is_secure {
        true => (MessageSecurityMode::SignAndEncrypt, &POLICIES[..]),
        false => (MessageSecurityMode::None, &[SecurityPolicy::None][..]),
    };
    let with = |policy: &SecurityPolicy| {
        offered.iter().find(|each| each.security_mode == mode && each.security_policy_uri.as_ref() == policy.to_uri())
    };
    let wanted = if settings.is_secure { "signed and encrypted" } else { "unsecured" };
    let endpoint =
        policies.iter().find_map(with).ok_or(format!("the server offers no {wanted} session; see `opcua.security`"))?;
    if settings.is_secure {
        let shown =
            X509::from_byte_string(&endpoint.server_certificate).map_err(|_| "the server shows no certificate")?;
        if !keys.trusted.iter().any(|each| each.as_byte_string() == shown.as_byte_string()) {
            return Err(format!(
                "the server is not trusted: its certificate, of thumbprint {}, is not in `opcua.trust`",
                shown.thumbprint().as_hex_string()
            ));
        }
        shown
            .is_time_valid(&DateTime::now().as_chrono())
            .map_err(|_| "the server's certificate has expired, or is not valid yet")?;
    }
    // A server may name another host, and only the configured one is ever contacted.
    Ok(EndpointDescription { endpoint_url: settings.url.as_str().into(), ..endpoint.clone() })
}

impl Connection {
    pub async fn open(settings: &OpcUaSettings, keys: &Keys, identity: IdentityToken) -> Result<Self, Trouble> {
        let builder =
            ClientBuilder::new().application_name("treempc").application_uri(&keys.uri).product_uri("urn:treempc");
        // The certificate is pinned, so the host names in it add nothing.
        let builder = builder.pki_dir(keys.folder.path()).trust_server_certs(false).verify_server_certs(false);
        let built = builder.create_sample_keypair(false).session_retry_limit(0).request_timeout(PATIENCE).client();
        let mut client = built.map_err(|errors| Trouble::Refused(errors.join("; ")))?;
        let offered =
            in_time(client.get_server_endpoints_from_url(settings.url.as_str())).await.map_err(Trouble::Unreachable)?;
        let endpoint = choose_endpoint(offered, settings, keys).map_err(Trouble::Refused)?;
        let (session, events) = client
            .connect_to_endpoint_directly(endpoint, identity)
            .map_err(|error| Trouble::Refused(error.to_string()))?;
        session.disable_reconnects();

        let mut connection = Self { session, events: events.spawn(), namespaces: Vec::new() };
        tokio::select! {
            _ = connection.session.wait_for_connection() => {}
            ended = &mut connection.events => return Err(Trouble::of(ended.unwrap_or(StatusCode::BadUnexpectedError))),
            () = tokio::time::sleep(2 * PATIENCE) => return Err(Trouble::Unreachable("no session in time".to_owned())),
        }
        let array = connection.read(&["i=2255"]).await.map_err(Trouble::Unreachable)?.pop().and_then(|read| read.value);
        let uris = array.iter().filter_map(Variant::as_array).flatten();
        connection.namespaces = uris
            .map(|uri| if let Variant::String(uri) = uri { uri.as_ref().to_owned() } else { String::new() })
            .collect();
        Ok(connection)
    }

    /// A node of a namespace that the server lacks becomes one that it does not know.
    fn node(&self, text: &str) -> NodeId {
        let Ok((uri, node)) = parse_node(text) else { return NodeId::null() };
        let index = |uri| self.namespaces.iter().position(|known| known == uri).map_or(u16::MAX, |index| index as u16);
        NodeId { namespace: uri.map_or(node.namespace, index), ..node }
    }

    pub async fn read(&self, nodes: &[&str]) -> Result<Vec<DataValue>, String> {
        let wanted: Vec<ReadValueId> = nodes.iter().map(|node| self.node(node).into()).collect();
        let values = in_time(self.session.read(&wanted, TimestampsToReturn::Both, 0.0)).await?;
        if values.len() == nodes.len() { Ok(values) } else { Err("the server left values out".to_owned()) }
    }

    /// Tells for each value whether the server took it.
    pub async fn write(&self, values: Vec<(&str, Variant)>) -> Result<Vec<StatusCode>, String> {
        let request = |(node, value)| WriteValue {
            node_id: self.node(node),
            attribute_id: AttributeId::Value as u32,
            value: DataValue::value_only(value),
            ..WriteValue::default()
        };
        let requests: Vec<_> = values.into_iter().map(request).collect();
        if requests.is_empty() { Ok(Vec::new()) } else { in_time(self.session.write(&requests)).await }
    }

    pub async fn close(self) {
        in_time(self.session.disconnect()).await.ok();
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.events.abort();
    }
}

impl Trouble {
    fn of(status: StatusCode) -> Self {
        let name = status.to_string();
        match ["Security", "Certificate", "Identity", "User", "Signature"].iter().any(|word| name.contains(word)) {
            true => Self::Refused(format!(
                "the server refused the session ({name}); does it trust our certificate, and are the credentials right?"
            )),
            false => Self::Unreachable(name),
        }
    }
}

/// `value` in the type of what the node holds now, since a server takes no other.
pub fn like(held: &DataValue, value: Variant) -> Variant {
    match held.value.as_ref().map(Variant::type_id) {
        Some(VariantTypeId::Scalar(kind)) => value.cast(kind),
        _ => value,
    }
}

/// The number, or why it must not be used.
pub fn usable(read: &DataValue, max_age: f64) -> Result<f64, String> {
    let status = read.status.unwrap_or(StatusCode::Good);
    let stamp = read.source_timestamp.filter(|stamp| !stamp.is_null()).or(read.server_timestamp);
    let age = stamp.map_or(0.0, |stamp| (DateTime::now() - stamp).as_seconds_f64());
    match read.value.as_ref().and_then(Variant::as_f64).filter(|value| value.is_finite()) {
        _ if !status.is_good() => Err(format!("has the quality {status}")),
        _ if age > max_age => Err(format!("is stale, {age:.1} s old")),
        number => number.ok_or("is not a finite number".to_owned()),
    }
}
