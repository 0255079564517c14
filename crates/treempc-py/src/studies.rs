//! Designs, simulations and campaigns. They run without the interpreter's lock, and stop at Ctrl-C.

use std::time::{Duration, Instant};

use pyo3::prelude::*;
use treempc::{ClosedLoop, Run, Summary};
use treempc_cli::documents;

use crate::errors;
use crate::problem::Problem;

/// Taking the lock can wait for other threads, so it is not done at every step.
const BETWEEN_CHECKS: Duration = Duration::from_millis(50);

/// Runs `work`, which is to stop when the function that it is given says false.
fn interruptible<T: Send>(
    python: Python<'_>,
    work: impl FnOnce(&mut (dyn FnMut() -> bool + Send)) -> PyResult<T> + Send,
) -> PyResult<T> {
    let (mut interrupted, mut checked, caller) = (Ok(()), Instant::now(), std::thread::current().id());
    let result = python.detach(|| {
        work(&mut || {
            if interrupted.is_ok() && checked.elapsed() > BETWEEN_CHECKS && std::thread::current().id() == caller {
                (interrupted, checked) = (Python::attach(|python| python.check_signals()), Instant::now());
            }
            interrupted.is_ok()
        })
    });
    interrupted.and(result)
}

#[pyfunction]
fn design(python: Python<'_>, problem: &Problem) -> PyResult<String> {
    let design = python.detach(|| treempc::design(&problem.0)).map_err(|error| errors::setup(error.into()))?;
    Ok(documents::design(&problem.0, &design))
}

#[pyfunction]
fn simulate(python: Python<'_>, problem: &Problem, threads: usize) -> PyResult<String> {
    let run = interruptible(python, |go_on| {
        let mut closed_loop = ClosedLoop::new(&problem.0).map_err(errors::setup)?;
        closed_loop.controller_mut().set_threads(threads);
        while closed_loop.step().is_some() && go_on() {}
        Ok(closed_loop.stop())
    })?;
    Ok(documents::simulation(&problem.0, &run))
}

#[pyfunction]
fn compare(python: Python<'_>, problem: &Problem, threads: usize) -> PyResult<String> {
    let comparison =
        interruptible(python, |go_on| treempc::compare(&problem.0, threads, go_on).map_err(errors::setup))?;
    Ok(documents::comparison(&problem.0, &comparison))
}

#[pyfunction]
fn campaign(python: Python<'_>, problem: &Problem, indices: Vec<u64>, threads: usize) -> PyResult<String> {
    let runs = interruptible(python, |go_on| {
        treempc::campaign(&problem.0, &indices, threads, |_| go_on()).map_err(errors::setup)
    })?;
    serde_json::to_string(&runs).map_err(errors::input)
}

#[pyfunction]
fn summarize(runs: &str) -> PyResult<String> {
    let runs: Vec<Run> = serde_json::from_str(runs).map_err(errors::input)?;
    serde_json::to_string(&Summary::of(&runs)).map_err(errors::input)
}

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(design, module)?)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)?;
    module.add_function(wrap_pyfunction!(compare, module)?)?;
    module.add_function(wrap_pyfunction!(campaign, module)?)?;
    module.add_function(wrap_pyfunction!(summarize, module)?)
}
