//! From a node as the problem file writes it to the node that it is in one session.

use std::collections::BTreeMap;

use opcua::types::NodeId;

/// A node's namespace URI if it has one, and its identifier.
pub fn parse(text: &str) -> Result<(Option<&str>, NodeId), String> {
    let (uri, rest) = text
        .strip_prefix("nsu=")
        .and_then(|rest| rest.split_once(';'))
        .map_or((None, text), |(uri, rest)| (Some(uri), rest));
    Ok((uri, rest.parse().map_err(|_| format!("`{text}` is not a node, such as ns=2;s=Level or nsu=urn:plant;i=7"))?))
}

/// The namespace that each index of the file meant when it was first used. A server may number them anew when it
/// restarts (Part 3, 8.2.2), and the same index is then another unit's.
#[derive(Clone, Default)]
pub struct Namespaces(BTreeMap<u16, String>);

impl Namespaces {
    /// `listed` is the server's NamespaceArray.
    pub fn resolve(&mut self, text: &str, listed: &[String]) -> Result<NodeId, String> {
        let (uri, node) = parse(text)?;
        if let (None, Some(meant)) = (uri, listed.get(usize::from(node.namespace))) {
            self.0.entry(node.namespace).or_insert_with(|| meant.clone());
        }
        let Some(uri) = uri.or(self.0.get(&node.namespace).map(String::as_str)) else { return Ok(node) };
        let is_meant = |known: &String| known == uri || known.replace('%', "%25").replace(';', "%3B") == uri;
        let index = listed.iter().position(is_meant).and_then(|index| u16::try_from(index).ok());
        let namespace = index.ok_or(format!("the server has no node `{text}`: it lacks the namespace {uri}"))?;
        Ok(NodeId { namespace, ..node })
    }
}
