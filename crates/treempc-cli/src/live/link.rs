//! The controller on the sample clock, against an OPC UA server.

use std::time::{Duration, Instant};

use opcua::client::IdentityToken;
use opcua::types::{DataValue, StatusCode, Variant};
use serde_json::Value;
use tokio::time::MissedTickBehavior;
use treempc::OpcUaSettings;

use super::certificates::{self, Keys};
use super::client::{Connection, Trouble, like, parse_node, usable};
use super::lines::say;
use super::session::{Forecast, Request, Session, Values};
use crate::console;
use crate::outcome::Failure;

pub const CLIENT_URI: &str = "urn:treempc:controller";
/// A status node that holds a number gets the index in this list.
const STATUSES: [&str; 8] =
    ["optimal", "infeasible", "non_finite", "max_iterations", "deadline", "stalled", "skipped", "stopped"];

struct Link<'a> {
    settings: &'a OpcUaSettings,
    keys: Keys,
    identity: IdentityToken,
    is_shadow: bool,
    connection: Option<Connection>,
    /// What the nodes of [`Self::nodes`] held at the last read. Empty before the first.
    held: Vec<DataValue>,
    /// Whether the plant may have another input than the last answer's.
    is_input_in_doubt: bool,
    last_news: String,
}

pub async fn run(
    session: &mut Session,
    settings: &OpcUaSettings,
    is_shadow: bool,
    steps: usize,
) -> Result<(), Failure> {
    let (mut link, mut shutdown) = (Link::new(settings, is_shadow)?, std::pin::pin!(super::shutdown()));
    let period = Duration::from_secs_f64(settings.period);
    let mut clock = tokio::time::interval(period);
    clock.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let (end, mut last_tick) = (session.feedback.controller().sample().saturating_add(steps), None);
    let left = |session: &Session| end - session.feedback.controller().sample();
    while left(session) > 0 {
        let connected = async {
            let tick = clock.tick().await;
            link.connect().await.map(|is_new| (tick, is_new))
        };
        let (tick, is_new) =
            tokio::select! { biased; () = &mut shutdown => break, connected = connected => connected? };
        if link.held.is_empty() {
            continue;
        }
        // The clock starts with the first connection. After that, time passes whether or not there is a solve.
        let tick = if is_new { tokio::time::Instant::now() } else { tick };
        is_new.then(|| clock.reset());
        let missed = last_tick.replace(tick).map_or(0.0, |last| (tick - last).div_duration_f64(period).round() - 1.0);
        for _ in 0..(missed as usize).min(left(session) - 1) {
            say(&answer(session, Err("the sample was missed".to_owned())));
        }
        link.sample(session).await;
    }
    link.report("stopped", None).await;
    if let Some(connection) = link.connection.take() {
        connection.close().await;
    }
    Ok(())
}

/// The sample passes with no solve if there is no request, or if it is refused.
fn answer(session: &mut Session, request: Result<Request, String>) -> Value {
    let answered = request.and_then(|request| session.answer(request));
    let skipped = answered.or_else(|cause| session.answer(Request { skip: Some(cause), ..Request::default() }));
    skipped.expect("a skip is always taken")
}

fn identity(settings: &OpcUaSettings) -> Result<IdentityToken, String> {
    match ["TREEMPC_OPCUA_USER", "TREEMPC_OPCUA_PASSWORD"].map(|name| std::env::var(name).ok()) {
        [None, None] => Ok(IdentityToken::Anonymous),
        _ if !settings.is_secure => Err("credentials are not sent with `opcua.security = \"none\"`".to_owned()),
        [Some(user), Some(password)] => Ok(IdentityToken::new_user_name(user, password)),
        _ => Err("set both TREEMPC_OPCUA_USER and TREEMPC_OPCUA_PASSWORD, or neither".to_owned()),
    }
}

impl<'a> Link<'a> {
    fn new(settings: &'a OpcUaSettings, is_shadow: bool) -> Result<Self, Failure> {
        let identity = identity(settings).map_err(Failure::BadInput)?;
        if settings.is_secure {
            let needs = "a secure session needs `opcua.trust`, the server's certificate, and `opcua.certificate` and \
                         `opcua.private_key`, which are made if they do not exist; or set `opcua.security = \"none\"`";
            let own = settings.identity.as_ref().filter(|_| !settings.trust.is_empty());
            certificates::ensure(own.ok_or(Failure::BadInput(needs.to_owned()))?, CLIENT_URI)?;
        }
        let keys = Keys::new(settings.identity.as_ref().filter(|_| settings.is_secure), &settings.trust, CLIENT_URI)?;
        let link = Self {
            settings,
            keys,
            identity,
            is_shadow,
            connection: None,
            held: Vec::new(),
            is_input_in_doubt: true,
            last_news: String::new(),
        };
        link.nodes().into_iter().try_for_each(|node| parse_node(node).map(drop)).map_err(Failure::BadInput)?;
        Ok(link)
    }

    /// The readings, the signals, the inputs, the status and the heartbeat.
    fn nodes(&self) -> Vec<&'a str> {
        let OpcUaSettings { readings, signals, inputs, status, heartbeat, .. } = self.settings;
        readings
            .iter()
            .chain(signals.iter().map(|(_, node)| node))
            .chain(inputs)
            .chain(status)
            .chain(heartbeat)
            .map(String::as_str)
            .collect()
    }

    fn held_by(&self, node: &str) -> &DataValue {
        &self.held[self.nodes().iter().position(|known| *known == node).expect("one of the nodes")]
    }

    /// Says each new state of the link once.
    fn tell(&mut self, news: String) {
        if news != self.last_news {
            console::tell(&format!("{}: {}", console::inline(&self.settings.url), console::inline(&news)));
            self.last_news = news;
        }
    }

    /// Tells whether this made the first connection. Only before that is a refusal the end of the run.
    async fn connect(&mut self) -> Result<bool, Failure> {
        if self.connection.is_some() {
            return Ok(false);
        }
        let (is_first, nodes) = (self.held.is_empty(), self.nodes());
        let attempt = async {
            let connection = Connection::open(self.settings, &self.keys, self.identity.clone()).await?;
            let held = connection.read(&nodes).await.map_err(Trouble::Unreachable)?;
            match held.iter().position(|each| each.status == Some(StatusCode::BadNodeIdUnknown)) {
                Some(unknown) => Err(Trouble::Refused(format!("the server has no node `{}`", nodes[unknown]))),
                None => Ok((connection, held)),
            }
        };
        match attempt.await {
            Ok((connection, held)) => {
                (self.connection, self.held) = (Some(connection), held);
                self.tell("connected".to_owned());
            }
            Err(Trouble::Refused(cause)) if is_first => {
                return Err(Failure::Unsuccessful(format!("{}: {cause}", self.settings.url)));
            }
            Err(Trouble::Refused(cause) | Trouble::Unreachable(cause)) => {
                self.tell(format!("not connected, and trying again: {cause}"))
            }
        }
        Ok(is_first && self.connection.is_some())
    }

    /// Reads, solves and writes.
    async fn sample(&mut self, session: &mut Session) {
        let began = Instant::now();
        let request = self.read().await.and_then(|()| self.request(session));
        let mut answer = answer(session, request);
        let is_written = match answer["input"].as_object() {
            None => false,
            Some(_) if began.elapsed().as_secs_f64() > self.settings.max_age => {
                self.tell(
                    "the solve outlasted `opcua.max_age`, so no move was written; set `solver.deadline`".to_owned(),
                );
                false
            }
            Some(inputs) => {
                let values = inputs.values().map(|value| value.as_f64().unwrap_or_default().into());
                self.write(self.settings.inputs.iter().map(String::as_str).zip(values).collect()).await
            }
        };
        (self.is_input_in_doubt, answer["written"]) = (!is_written, is_written.into());
        let status = answer["status"].as_str().filter(|_| is_written).unwrap_or("skipped");
        self.report(status, answer["step"].as_u64()).await;
        say(&answer);
    }

    async fn read(&mut self) -> Result<(), String> {
        let read = self.connection.as_ref().ok_or("there is no connection")?.read(&self.nodes()).await;
        self.held = read.inspect_err(|cause| self.lose(cause))?;
        Ok(())
    }

    fn lose(&mut self, cause: &str) {
        self.connection = None;
        self.tell(format!("the connection was lost: {cause}"));
    }

    /// The error says which value must not be used.
    fn request(&self, session: &Session) -> Result<Request, String> {
        let (problem, settings) = (session.feedback.controller().problem(), self.settings);
        let value = |name: &str, node: &str, max_age| {
            usable(self.held_by(node), max_age).map_err(|cause| format!("`{name}` {cause}"))
        };
        let values = |names: Vec<&str>, nodes: &[String], max_age| -> Result<Values, String> {
            names
                .into_iter()
                .zip(nodes)
                .map(|(name, node)| Ok((name.to_owned(), Some(value(name, node, max_age)?))))
                .collect()
        };
        // Setpoints and inputs keep their time stamps until someone changes them.
        let signals = settings
            .signals
            .iter()
            .map(|(name, node)| Ok((name.clone(), Forecast::One(value(name, node, f64::INFINITY)?))));
        let applied = self.is_input_in_doubt.then(|| values(problem.input_names(), &settings.inputs, f64::INFINITY));
        Ok(Request {
            measurements: Some(values(problem.reading_names(), &settings.readings, settings.max_age)?),
            signals: signals.collect::<Result<_, String>>()?,
            applied_input: applied.and_then(Result::ok),
            ..Request::default()
        })
    }

    /// Tells whether the server took all values. This is the only way to it.
    async fn write(&mut self, values: Vec<(&'a str, Variant)>) -> bool {
        let Some(connection) = self.connection.as_ref().filter(|_| !self.is_shadow) else { return false };
        let (nodes, typed): (Vec<_>, Vec<_>) =
            values.into_iter().map(|(node, value)| (node, (node, like(self.held_by(node), value)))).unzip();
        match connection
            .write(typed)
            .await
            .map(|results| nodes.into_iter().zip(results).find(|(_, status)| !status.is_good()))
        {
            Ok(None) => return true,
            Ok(Some((node, status))) => self.tell(format!("the server did not take the value of `{node}`: {status}")),
            Err(cause) => self.lose(&cause),
        }
        false
    }

    /// After the inputs, so that whoever sees the heartbeat finds them in place.
    async fn report(&mut self, status: &str, step: Option<u64>) {
        let (settings, code) = (self.settings, STATUSES.iter().position(|known| *known == status).unwrap_or_default());
        let status = settings.status.as_deref().filter(|_| self.connection.is_some()).map(|node| {
            match self.held_by(node).value {
                Some(Variant::String(_)) | None => (node, status.into()),
                _ => (node, (code as i32).into()),
            }
        });
        // It wraps early enough for a 16-bit node.
        let beat = settings
            .heartbeat
            .as_deref()
            .zip(step)
            .map(|(node, step)| (node, (((step + 1) % (1 << 15)) as i32).into()));
        self.write(status.into_iter().chain(beat).collect()).await;
    }
}
