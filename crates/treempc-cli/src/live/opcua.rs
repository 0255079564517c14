//! The command's side of the OPC UA link: each sample is a request, as a line would be, and gets a line.

use std::time::Duration;

use serde_json::{Value, json};
use treempc::{OpcUaSettings, Problem};
use treempc_opcua::{Control, Data, Delivery, Error, Move, Server};

use super::lines::say;
use super::session::{Forecast, Request, Session, Values};
use super::{on_runtime, shutdown};
use crate::arguments::{Options, Serving, quoted};
use crate::console;
use crate::outcome::{Failure, Report};

pub fn run(session: Session, settings: &OpcUaSettings, is_shadow: bool, steps: usize) -> Result<Report, Failure> {
    let control = &mut Linked { session, answer: Value::Null };
    on_runtime(async { Ok(treempc_opcua::run(control, settings, is_shadow, steps, shutdown(), tell).await?) })
}

pub fn serve(problem: &Problem, options: &Options, serving: &Serving) -> Result<Report, Failure> {
    on_runtime(async {
        let in_seconds = problem.unit_seconds().map(|unit| (unit * problem.sample_time()).clamp(1e-3, 1e7));
        let period = serving.period.or(problem.opcua().map(|link| link.period)).or(in_seconds);
        let needed = "`--period` is needed, since `time_unit` is not s, min, h or d";
        let period = period.ok_or(Failure::BadInput(needed.to_owned()))?;
        let (server, shutdown) = (Server::start(problem, serving.port, &serving.keys, tell).await?, shutdown());
        tell(&format!("serving {}; to control the plant, run:", server.url));
        console::print(&format!("treempc run {} --set {}\n", options.as_words(), link_to(&server, period)))
            .map_err(|error| Failure::Unsuccessful(format!("cannot write the output: {error}")))?;
        Ok(server.run(Duration::from_secs_f64(period), shutdown).await?)
    })
}

/// The table `[opcua]` of the server's client, as a word of a command.
fn link_to(server: &Server, period: f64) -> String {
    let settings = json!({
        "url": server.url, "period": period, "trust": [server.certificate.to_string_lossy()],
        "certificate": server.client.0.to_string_lossy(), "private_key": server.client.1.to_string_lossy(),
        "status": server.status, "heartbeat": server.heartbeat,
    });
    let pairs: Vec<_> =
        settings.as_object().into_iter().flatten().map(|(key, value)| format!("{key} = {value}")).collect();
    quoted(&format!("opcua={{ {} }}", pairs.join(", ")))
}

fn tell(news: &str) {
    console::tell(&console::inline(news));
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::BadInput(message) => Self::BadInput(message),
            Error::Failed(message) => Self::Unsuccessful(message),
        }
    }
}

struct Linked {
    session: Session,
    /// The present sample's, until it is published.
    answer: Value,
}

fn named(names: Vec<&str>, values: &[f64]) -> Option<Values> {
    Some(names.into_iter().zip(values).map(|(name, &value)| (name.to_owned(), Some(value))).collect())
}

impl Control for Linked {
    fn problem(&self) -> &Problem {
        self.session.feedback.controller().problem()
    }

    fn sample(&self) -> usize {
        self.session.feedback.controller().sample()
    }

    fn applied_input(&self) -> &[f64] {
        self.session.feedback.controller().applied_input()
    }

    fn set_input_bounds(&mut self, input: &str, (min, max): (f64, f64)) -> Result<(), String> {
        let finite = |bound: f64| bound.is_finite().then_some(bound);
        self.session.set_bounds([(input.to_owned(), (finite(min), finite(max)))].into())?;
        tell(&format!("`{input}` is kept from {min} to {max}, which is what its node can hold"));
        Ok(())
    }

    fn step(&mut self, data: Result<Data, String>, applied: &[f64]) -> Option<Move> {
        let applied_input = named(self.problem().input_names(), applied);
        let request = data.map(|data| Request {
            measurements: named(self.problem().reading_names(), &data.readings),
            signals: data.signals.into_iter().map(|(name, value)| (name, Forecast::One(value))).collect(),
            applied_input: applied_input.clone(),
            ..Request::default()
        });
        let answered = request.and_then(|request| self.session.answer(request));
        let skip = |cause| Request { skip: Some(cause), applied_input, ..Request::default() };
        self.answer = answered.or_else(|cause| self.session.answer(skip(cause))).expect("a skip is always taken");
        let input = self.answer.get("input")?.as_object()?.values().map(Value::as_f64).collect::<Option<_>>()?;
        Some(Move { status: self.answer["status"].as_str()?.to_owned(), input })
    }

    fn publish(&mut self, delivery: Delivery) {
        let mut answer = self.answer.take();
        let causes: Vec<_> =
            answer["diagnosis"].as_str().map(str::to_owned).into_iter().chain(delivery.remarks).collect();
        if !causes.is_empty() {
            answer["diagnosis"] = causes.join("; also, ").into();
        }
        answer["written"] = delivery.is_written.into();
        if !delivery.sent.is_empty() {
            answer["sent"] = delivery.sent.into_iter().collect();
        }
        say(&answer);
    }
}
