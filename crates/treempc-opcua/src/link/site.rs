//! The problem's nodes, as one connection finds them.

use opcua::types::{AttributeId, NodeId, StatusCode, VariableId, Variant, VariantScalarTypeId as Scalar};
use treempc::OpcUaSettings;

use super::address::Namespaces;
use super::kind::Kind;
use super::reading::quality;
use crate::client::{Connection, Read, Trouble};

/// A node that is written.
pub struct Output {
    pub node: NodeId,
    pub kind: Kind,
    /// What it was last known to hold.
    pub last: Option<Variant>,
}

pub struct Site {
    /// The readings, the signals and the inputs.
    pub sampled: Vec<NodeId>,
    pub inputs: Vec<Output>,
    pub status: Option<Output>,
    pub heartbeat: Option<Output>,
    /// The namespaces that were known, and those that this connection adds.
    pub namespaces: Namespaces,
}

/// The nodes that are only read, and then the inputs, the status and the heartbeat.
pub fn texts(settings: &OpcUaSettings) -> Vec<&str> {
    let OpcUaSettings { readings, signals, inputs, status, heartbeat, .. } = settings;
    let read = readings.iter().chain(signals.iter().map(|(_, node)| node));
    read.chain(inputs).chain(status).chain(heartbeat).map(String::as_str).collect()
}

async fn listed_namespaces(connection: &mut Connection) -> Result<Vec<String>, Trouble> {
    let mut reads = connection.read(&[VariableId::Server_NamespaceArray.into()], AttributeId::Value).await?;
    let Some(Variant::Array(array)) = reads.pop().and_then(|read| read.data.value) else {
        return Err(Trouble::Unreachable("the server does not list its namespaces".to_owned()));
    };
    let text = |uri: &Variant| if let Variant::String(uri) = uri { uri.as_ref().to_owned() } else { String::new() };
    Ok(array.values.iter().map(text).collect())
}

impl Site {
    pub async fn survey(
        connection: &mut Connection,
        settings: &OpcUaSettings,
        mut namespaces: Namespaces,
    ) -> Result<Self, Trouble> {
        let (texts, listed) = (texts(settings), listed_namespaces(connection).await?);
        let nodes: Result<Vec<_>, _> = texts.iter().map(|text| namespaces.resolve(text, &listed)).collect();
        let mut nodes = nodes.map_err(Trouble::Refused)?;
        let held = connection.read(&nodes, AttributeId::Value).await?;
        texts.iter().zip(&held).try_for_each(|(text, held)| check_exists(text, held)).map_err(Trouble::Refused)?;

        let first_input = settings.readings.len() + settings.signals.len();
        let after_inputs = first_input + settings.inputs.len();
        let data_types = connection.read(&nodes[first_input..], AttributeId::DataType).await?;
        let mut outputs = Vec::new();
        for (index, data_type) in (first_input..).zip(data_types) {
            let (text, node, found) = (texts[index], nodes[index].clone(), held[index].data.value.clone());
            let is_status = settings.status.is_some() && index == after_inputs;
            let default = if is_status { Scalar::String } else { Scalar::Double };
            let kind = Kind::of(connection, data_type.data.value.as_ref(), found.as_ref(), default).await?;
            let unfit = match () {
                () if nodes[first_input..index].contains(&node) => {
                    "is named for two values that are written".to_owned()
                }
                () if matches!(found, Some(Variant::Array(_))) => "is an array".to_owned(),
                () if kind.is_number() || (kind.is_text() && index >= after_inputs) => {
                    outputs.push(Output { node, kind, last: found });
                    continue;
                }
                () => format!("has the type {}, which holds no number", kind.0),
            };
            return Err(Trouble::Refused(format!("the node `{text}` {unfit}")));
        }
        let heartbeat = settings.heartbeat.as_ref().and_then(|_| outputs.pop());
        let status = settings.status.as_ref().and_then(|_| outputs.pop());
        nodes.truncate(after_inputs);
        Ok(Self { sampled: nodes, inputs: outputs, status, heartbeat, namespaces })
    }
}

fn check_exists(text: &str, held: &Read) -> Result<(), String> {
    match quality(&held.data) {
        StatusCode::BadNodeIdUnknown | StatusCode::BadNodeIdInvalid => Err(format!("the server has no node `{text}`")),
        StatusCode::BadAttributeIdInvalid => Err(format!("the node `{text}` is no variable")),
        _ => Ok(()),
    }
}
