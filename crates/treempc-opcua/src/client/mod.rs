//! One connection to an OPC UA server: reads and writes, in batches of the size that it allows.

mod channel;
mod endpoint;
mod session;
mod transport;

use opcua::core::ResponseMessage;
use opcua::types::{
    AttributeId, BrowseDescription, BrowseDirection, BrowseRequest, DataValue, DateTime, NodeId, ReadRequest,
    ReadValueId, ReferenceTypeId, StatusCode, TimestampsToReturn, VariableId, Variant, WriteRequest, WriteValue,
};

pub use self::channel::Fault;
pub use self::endpoint::Access;
use self::session::Session;
pub use self::session::Ticket;

/// Why there is no connection.
pub enum Trouble {
    /// Trying again may help.
    Unreachable(String),
    /// It will not until a setting changes.
    Refused(String),
}

impl From<Fault> for Trouble {
    fn from(fault: Fault) -> Self {
        Self::Unreachable(fault.to_string())
    }
}

/// A value, and the time on the server's clock at which it was read.
pub struct Read {
    pub data: DataValue,
    pub at: DateTime,
}

pub struct Connection {
    session: Session,
    /// The most nodes in one request (Part 5, 6.3.11).
    read_limit: usize,
    write_limit: usize,
}

fn explain(fault: Fault) -> Trouble {
    let name = fault.status().to_string();
    match ["Security", "Certificate", "Identity", "User", "Signature"].iter().any(|word| name.contains(word)) {
        true => Trouble::Refused(format!(
            "the server refused the session ({name}); does it trust our certificate, and are the credentials right?"
        )),
        false => fault.into(),
    }
}

/// Whether the server refused a request for its size. Not every one states its limits.
fn is_too_large(fault: &Fault, nodes: usize) -> bool {
    let statuses = [StatusCode::BadTooManyOperations, StatusCode::BadRequestTooLarge];
    nodes > 1 && matches!(fault, Fault::Denied(status) if statuses.contains(status))
}

fn one_each<T>(results: Option<Vec<T>>, nodes: usize) -> Result<Vec<T>, Fault> {
    results.filter(|results| results.len() == nodes).ok_or_else(Fault::unexpected)
}

impl Connection {
    /// `orphan` is a session that could not be closed. It is kept until the server is reached.
    pub async fn open(access: &Access, orphan: &mut Option<Ticket>) -> Result<Self, Trouble> {
        let endpoint = access.discover().await?;
        let session = Session::open(&endpoint, orphan).await.map_err(explain)?;
        let mut connection = Self { session, read_limit: usize::MAX, write_limit: usize::MAX };
        connection.read_limit =
            connection.limit(VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead).await;
        connection.write_limit =
            connection.limit(VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite).await;
        Ok(connection)
    }

    /// Zero, or no such node, means that there is none.
    async fn limit(&mut self, node: VariableId) -> usize {
        let read = self.read(&[node.into()], AttributeId::Value).await.ok().and_then(|mut reads| reads.pop());
        let limit = read.and_then(|read| read.data.value?.as_f64());
        limit.filter(|&limit| limit >= 1.0).map_or(usize::MAX, |limit| limit as usize)
    }

    pub fn is_closed(&self) -> bool {
        self.session.is_closed()
    }

    pub async fn read(&mut self, nodes: &[NodeId], attribute: AttributeId) -> Result<Vec<Read>, Fault> {
        let mut reads = Vec::with_capacity(nodes.len());
        while reads.len() < nodes.len() {
            let wanted = |node: &NodeId| ReadValueId::new(node.clone(), attribute);
            let batch: Vec<_> = nodes[reads.len()..].iter().take(self.read_limit).map(wanted).collect();
            let size = batch.len();
            let request = |request_header| ReadRequest {
                request_header,
                max_age: 0.0,
                timestamps_to_return: TimestampsToReturn::Both,
                nodes_to_read: Some(batch),
            };
            match self.session.ask(request).await {
                Ok(ResponseMessage::Read(response)) => {
                    let at = Some(response.response_header.timestamp).filter(|at| !at.is_null());
                    let at = at.unwrap_or_else(DateTime::now);
                    reads.extend(one_each(response.results, size)?.into_iter().map(|data| Read { data, at }));
                }
                Ok(_) => return Err(Fault::unexpected()),
                Err(fault) if is_too_large(&fault, size) => self.read_limit = size / 2,
                Err(fault) => return Err(fault),
            }
        }
        Ok(reads)
    }

    /// Each value's result, since a write is not atomic. It stops at the first request that fails as a whole, and
    /// the values after those have none.
    pub async fn write(&mut self, values: &[(NodeId, Variant)]) -> Vec<Result<StatusCode, Fault>> {
        let mut results = Vec::with_capacity(values.len());
        while results.len() < values.len() {
            let wanted = |(node, value): &(NodeId, Variant)| WriteValue {
                node_id: node.clone(),
                attribute_id: AttributeId::Value as u32,
                value: DataValue::value_only(value.clone()),
                ..WriteValue::default()
            };
            let batch: Vec<_> = values[results.len()..].iter().take(self.write_limit).map(wanted).collect();
            let size = batch.len();
            let request = |request_header| WriteRequest { request_header, nodes_to_write: Some(batch) };
            let statuses = self.session.ask(request).await.and_then(|response| match response {
                ResponseMessage::Write(response) => one_each(response.results, size),
                _ => Err(Fault::unexpected()),
            });
            match statuses {
                Ok(statuses) => results.extend(statuses.into_iter().map(Ok)),
                Err(fault) if is_too_large(&fault, size) => self.write_limit = size / 2,
                Err(fault) => {
                    results.extend(vec![Err(fault); size]);
                    break;
                }
            }
        }
        results
    }

    /// The data type that this one is derived from, if the server tells.
    pub async fn supertype(&self, data_type: NodeId) -> Result<Option<NodeId>, Fault> {
        let upward = BrowseDescription {
            node_id: data_type,
            browse_direction: BrowseDirection::Inverse,
            reference_type_id: ReferenceTypeId::HasSubtype.into(),
            ..BrowseDescription::default()
        };
        let request = |request_header| BrowseRequest {
            request_header,
            nodes_to_browse: Some(vec![upward]),
            ..BrowseRequest::default()
        };
        match self.session.ask(request).await {
            Ok(ResponseMessage::Browse(response)) => {
                let mut references =
                    response.results.into_iter().flatten().filter_map(|each| each.references).flatten();
                Ok(references.next().map(|reference| reference.node_id.node_id))
            }
            Ok(_) | Err(Fault::Denied(_)) => Ok(None),
            Err(fault) => Err(fault),
        }
    }

    /// Gives the session's ticket if the server could not be told.
    pub async fn close(self) -> Option<Ticket> {
        self.session.close().await
    }
}
