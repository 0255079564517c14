//! Lends a solve the threads of a pool, if its tree is large enough to gain.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Workspace;
use super::sweep::Sweeper;

pub(super) fn on_threads<T: Send>(
    pool: &Option<rayon::ThreadPool>,
    space: &mut Workspace,
    work: impl FnOnce(&mut Workspace) -> T + Send,
) -> T {
    let pool = pool.as_ref().filter(|_| Sweeper::gains_from_threads(space.nodes()));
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
