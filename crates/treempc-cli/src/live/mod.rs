//! `treempc run` and `treempc plant`: the controller and the simulated plant as processes.

mod certificates;
mod client;
mod lines;
mod link;
mod replay;
mod server;
mod session;

use std::future::Future;

use treempc::Problem;

use self::session::Session;
use crate::arguments::{Live, Options, Serving};
use crate::outcome::{Failure, Report};

pub fn run(problem: &Problem, options: &Options, live: &Live) -> Result<Report, Failure> {
    if live.shadow && problem.opcua().is_none() {
        return Err(Failure::BadInput("`--shadow` needs an [opcua] table".to_owned()));
    }
    let (mut session, steps) = (Session::open(problem, options, live)?, live.steps.unwrap_or(usize::MAX));
    match (&live.replay, problem.opcua()) {
        (Some(log), _) => Ok(Report { output: String::new(), failure: replay::run(&mut session, log, steps).err() }),
        (None, Some(settings)) => on_runtime(link::run(&mut session, settings, live.shadow, steps)),
        (None, None) => on_runtime(async {
            lines::run(&mut session, steps).await;
            Ok(())
        }),
    }
}

pub fn serve(problem: &Problem, options: &Options, serving: &Serving) -> Result<Report, Failure> {
    on_runtime(server::serve(problem, options, serving))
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
