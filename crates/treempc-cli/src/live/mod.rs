//! `treempc run` and `treempc plant`: the controller and the simulated plant as processes.

mod lines;
#[cfg(feature = "opcua")]
mod opcua;
mod replay;
mod session;

use std::future::Future;

use treempc::Problem;

#[cfg(feature = "opcua")]
pub use self::opcua::serve;
use self::session::Session;
use crate::arguments::{Live, Options};
use crate::outcome::{Failure, Report};

pub fn run(problem: &Problem, options: &Options, live: &Live) -> Result<Report, Failure> {
    if live.shadow && problem.opcua().is_none() {
        return Err(Failure::BadInput("`--shadow` needs an [opcua] table".to_owned()));
    }
    let (open, steps) = (|| Session::open(problem, options, live), live.steps.unwrap_or(usize::MAX));
    match (&live.replay, problem.opcua()) {
        (Some(log), _) => Ok(Report { output: String::new(), failure: replay::run(&mut open()?, log, steps).err() }),
        #[cfg(feature = "opcua")]
        (None, Some(settings)) => opcua::run(open()?, settings, live.shadow, steps),
        #[cfg(not(feature = "opcua"))]
        (None, Some(_)) => Err(left_out("a file with an [opcua] table")),
        (None, None) => {
            let mut session = open()?;
            on_runtime(async {
                lines::run(&mut session, steps).await;
                Ok(())
            })
        }
    }
}

#[cfg(not(feature = "opcua"))]
pub fn serve(_: &Problem, _: &Options, _: &crate::arguments::Serving) -> Result<Report, Failure> {
    Err(left_out("`treempc plant`"))
}

#[cfg(not(feature = "opcua"))]
fn left_out(subject: &str) -> Failure {
    Failure::BadInput(format!(
        "{subject} needs OPC UA, which was left out of this build; build treempc with its default feature `opcua`"
    ))
}

fn on_runtime(work: impl Future<Output = Result<(), Failure>>) -> Result<Report, Failure> {
    // The work runs on this thread. The other keeps the connection alive during a long solve.
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    let runtime = runtime.map_err(|error| Failure::Unsuccessful(format!("cannot start: {error}")))?;
    let failure = runtime.block_on(work).err();
    runtime.shutdown_background();
    Ok(Report { output: String::new(), failure })
}

/// Ends at an interrupt or a request to terminate. From its creation on, those no longer kill the process.
fn shutdown() -> impl Future<Output = ()> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let [interrupt, terminate] = [SignalKind::interrupt(), SignalKind::terminate()].map(signal);
        async {
            let (Ok(mut interrupt), Ok(mut terminate)) = (interrupt, terminate) else {
                return std::future::pending().await;
            };
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        }
    }
    #[cfg(not(unix))]
    async {
        tokio::signal::ctrl_c().await.ok();
    }
}
