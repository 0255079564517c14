//! The settings of a link to a plant.

use std::path::PathBuf;

/// The `[opcua]` table of a problem file. Nodes are written as `ns=2;s=Name` or `nsu=urn:plant;i=7`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OpcUaSettings {
    /// The server's `opc.tcp://` address.
    pub url: String,
    /// False only if the file turns signing and encryption off.
    pub is_secure: bool,
    /// The server certificates to trust.
    pub trust: Vec<PathBuf>,
    /// The client's certificate and private key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The seconds between samples.
    pub period: f64,
    /// A reading that the server has not confirmed for more seconds than this is stale.
    pub max_age: f64,
    /// The node of each of [`crate::Problem::reading_names`].
    pub readings: Vec<String>,
    /// The signals that are read from the server: pairs of a name and a node.
    pub signals: Vec<(String, String)>,
    /// The node of each input.
    pub inputs: Vec<String>,
    /// The node that gets each step's status.
    pub status: Option<String>,
    /// The node that gets the count of samples.
    pub heartbeat: Option<String>,
}
