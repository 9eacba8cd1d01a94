use crate::backend;
use crate::word::atomic::AtomicU32;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};

/// A spin lock that a forked child takes over from a thread that it does not have.
///
/// So what it guards must be whole after each store. It holds its owner's process id, or 0.
pub(super) struct Lock(AtomicU32);

impl Lock {
    pub(super) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Runs `f`, which must not panic, under the lock.
    pub(super) fn with<R>(&self, f: impl FnOnce() -> R) -> R {
        let process = backend::process_id();
        let take = |owner| (owner != process).then_some(process);
        let mut attempts = 0usize;
        while self.0.fetch_update(Acquire, Relaxed, take).is_err() {
            backend::pause(attempts);
            attempts = attempts.saturating_add(1);
        }
        let result = f();
        self.0.store(0, Release);
        result
    }
}
