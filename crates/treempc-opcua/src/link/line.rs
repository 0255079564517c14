//! The connection over time: made, lost and made again.

use opcua::types::{AttributeId, NodeId};
use treempc::OpcUaSettings;

use super::actuator::Actuator;
use super::address::{self, Namespaces};
use super::site::{self, Site};
use crate::client::{Access, Connection, Fault, Read, Ticket, Trouble};
use crate::{Error, Tell};

pub struct Line<'a> {
    settings: &'a OpcUaSettings,
    access: Access,
    pub open: Option<(Connection, Site)>,
    namespaces: Namespaces,
    /// A session that could not be closed.
    orphan: Option<Ticket>,
    tell: Tell,
    last_news: String,
}

impl<'a> Line<'a> {
    pub fn new(settings: &'a OpcUaSettings, tell: Tell) -> Result<Self, Error> {
        site::texts(settings)
            .into_iter()
            .try_for_each(|text| address::parse(text).map(drop))
            .map_err(Error::BadInput)?;
        let (access, namespaces) = (Access::new(settings, tell)?, Namespaces::default());
        Ok(Self { settings, access, open: None, namespaces, orphan: None, tell, last_news: String::new() })
    }

    /// Says each new state of the link once.
    pub fn tell(&mut self, news: String) {
        if news != self.last_news {
            (self.tell)(&format!("{}: {news}", self.settings.url));
            self.last_news = news;
        }
    }

    /// Connects, unless the connection stands.
    pub async fn connect(&mut self, actuators: &[Actuator]) -> Result<(), Trouble> {
        match &self.open {
            Some((connection, _)) if connection.is_closed() => self.lose("it was closed").await,
            Some(_) => return Ok(()),
            None => {}
        }
        let mut connection = Connection::open(&self.access, &mut self.orphan).await?;
        let surveyed = Site::survey(&mut connection, self.settings, self.namespaces.clone()).await.and_then(|site| {
            let fits =
                actuators.iter().zip(&site.inputs).try_for_each(|(each, node)| each.bounds_within(node.kind).map(drop));
            fits.map(|()| site).map_err(Trouble::Refused)
        });
        match surveyed {
            Ok(site) => {
                self.namespaces = site.namespaces.clone();
                self.open = Some((connection, site));
                self.tell("connected".to_owned());
                Ok(())
            }
            Err(trouble) => {
                self.orphan = connection.close().await;
                Err(trouble)
            }
        }
    }

    /// As [`Self::connect`], once control has begun and no refusal ends it.
    pub async fn reconnect(&mut self, actuators: &[Actuator]) {
        if let Err(Trouble::Refused(cause) | Trouble::Unreachable(cause)) = self.connect(actuators).await {
            self.tell(format!("not connected, and trying again: {cause}"));
        }
    }

    pub async fn lose(&mut self, cause: impl std::fmt::Display) {
        self.tell(format!("the connection was lost: {cause}"));
        self.close().await;
    }

    pub async fn close(&mut self) {
        if let Some((connection, _)) = self.open.take() {
            self.orphan = connection.close().await;
        }
    }

    /// A connection may have died unnoticed since its last use, so a read that fails is tried on a new one.
    pub async fn read(
        &mut self,
        actuators: &[Actuator],
        nodes: impl Fn(&Site) -> &[NodeId],
    ) -> Result<(Vec<Read>, &Site), String> {
        let mut read = self.read_once(&nodes).await;
        if matches!(read, Some(Err(_))) {
            self.reconnect(actuators).await;
            read = self.read_once(&nodes).await.or(read);
        }
        match (read, &self.open) {
            (Some(Ok(reads)), Some((_, site))) => Ok((reads, site)),
            (Some(Err(fault)), _) => Err(format!("the read failed: {fault}")),
            _ => Err("there is no connection".to_owned()),
        }
    }

    async fn read_once(&mut self, nodes: impl Fn(&Site) -> &[NodeId]) -> Option<Result<Vec<Read>, Fault>> {
        let (connection, site) = self.open.as_mut()?;
        let read = connection.read(nodes(site), AttributeId::Value).await;
        if let Err(fault) = &read {
            self.lose(fault).await;
        }
        Some(read)
    }
}
