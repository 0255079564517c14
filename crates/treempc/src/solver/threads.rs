//! Lends a solve the threads of a pool, if its tree is large enough to gain.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::Workspace;
use super::capacity::has_room_for_threads;
use super::sweep::Sweeper;
use crate::fork::Threaded;

/// With fewer multiplications in a node, its depth is over before another thread could join it.
const LEAST_SHARED_WORK: usize = 200_000;

pub(super) struct Pool {
    workers: Threaded<ThreadPool>,
    threads: usize,
}

impl Pool {
    /// `None` if the system refuses the threads, or has no room for them.
    pub fn new(space: &Workspace, threads: usize) -> Option<Self> {
        has_room_for_threads(&space.problem, &space.layout, threads).then_some(())?;
        let workers = ThreadPoolBuilder::new().num_threads(threads).build().ok()?;
        Some(Self { workers: Threaded::new(workers), threads })
    }
}

impl Workspace {
    /// Whether a tree of this many nodes has work that is worth sharing.
    pub(super) fn gains_from_threads(&self, nodes: usize) -> bool {
        let has_large_nodes = self.programs.shape.as_ref().is_some_and(|it| it.work_per_node() >= LEAST_SHARED_WORK);
        Sweeper::gains_from_threads(nodes) || (has_large_nodes && self.tree.children(0).len() > 1)
    }

    pub(super) fn set_threads(&mut self, threads: usize) {
        self.sweeper.set_threads(threads);
        if let Some((panels, shape)) = self.panels.as_mut().zip(self.programs.shape.as_ref()) {
            panels.set_threads(shape, threads);
        }
    }
}

pub(super) fn on_threads<T: Send>(
    pool: &mut Option<Pool>,
    space: &mut Workspace,
    work: impl FnOnce(&mut Workspace) -> T + Send,
) -> T {
    let gains = space.gains_from_threads(space.nodes());
    if let Some(inherited) = pool.take_if(|pool| gains && pool.workers.get().is_none()) {
        *pool = Pool::new(space, inherited.threads);
    }
    let pool = pool.as_ref().filter(|_| gains).and_then(|pool| pool.workers.get());
    space.is_shared = pool.is_some();
    let result = match pool {
        Some(pool) => pool.install(|| with_others_awake(|| work(space))),
        None => work(space),
    };
    space.is_shared = false;
    result
}

/// Waking a thread takes longer than a pass over a few thousand nodes, so the pool's others keep looking for work.
fn with_others_awake<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    struct Finish<'a>(&'a AtomicBool);
    impl Drop for Finish<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let (is_finished, own) = (AtomicBool::new(false), rayon::current_thread_index());
    rayon::scope(|scope| {
        let _finish = Finish(&is_finished);
        scope.spawn_broadcast(|_, thread| {
            while Some(thread.index()) != own && !is_finished.load(Ordering::Relaxed) {
                if rayon::yield_now() != Some(rayon::Yield::Executed) {
                    std::thread::yield_now();
                }
            }
        });
        work()
    })
}
