//! Operation counts and times of the passes of one iteration, for the benchmarks.

use std::time::Instant;

use super::Workspace;
use super::trace::Task;
use crate::control::Controller;
use crate::expr::{Tracer, Variable};
use crate::kernel::{Backend, Frame, LANES, Lanes, Program};

const ITERATION: [Task; 6] = [Task::Linearize, Task::Factor, Task::Probe, Task::Centre, Task::Direction, Task::Advance];

/// One pass over the tree.
#[derive(Debug, serde::Serialize)]
pub struct PassProfile {
    name: String,
    /// Vector instructions of arithmetic for one block of nodes. None where the panels do some of the work.
    operations: Option<usize>,
    blocks: usize,
    seconds: f64,
}

/// The least time of `work` in a tenth of a second of trying.
fn least_seconds(mut work: impl FnMut()) -> f64 {
    let (began, mut least) = (Instant::now(), f64::INFINITY);
    while began.elapsed().as_secs_f64() < 0.1 {
        let start = Instant::now();
        work();
        least = least.min(start.elapsed().as_secs_f64());
    }
    least
}

/// The passes at the point of the controller's last solve.
pub fn profile_passes(controller: &mut Controller) -> Vec<PassProfile> {
    let space: &mut Workspace = &mut controller.solver_mut().space;
    let profile = |task| PassProfile {
        name: format!("{task:?}"),
        operations: space
            .programs
            .pass(space.formulation, task)
            .inner
            .programs
            .iter()
            .map(|each| each.operations())
            .reduce(|sum, operations| sum + operations)
            .filter(|_| space.panels.is_none()),
        blocks: space.nodes().div_ceil(LANES),
        seconds: least_seconds(|| _ = space.run(task)),
    };
    ITERATION.map(profile).into()
}

/// Vector instructions a second, of fused multiply-adds that wait for nothing.
pub fn peak_operations() -> f64 {
    let tracer = Tracer::default();
    let mut sums = tracer.variables(0, 0..12);
    for _ in 0..100 {
        sums.iter_mut().for_each(|sum| *sum = *sum * tracer.variable(0, 12) + tracer.variable(0, 13));
    }
    let stores: Vec<_> = sums.iter().enumerate().map(|(k, sum)| (Variable::new(0, k), sum.id)).collect();
    let program = Program::compile(&tracer.graph(), &stores, Backend::detect());
    let (mut bank, mut scratch) = ([Lanes::splat(0.5); 14], vec![Lanes::default(); program.scratch_len()]);
    let seconds = least_seconds(|| (0..100).for_each(|_| program.run(Frame::new().write(0, &mut bank), &mut scratch)));
    100.0 * program.operations() as f64 / seconds
}
