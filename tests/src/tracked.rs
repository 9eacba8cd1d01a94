//! A value that shows whether it is dropped exactly once.

use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

static LIVE: AtomicIsize = AtomicIsize::new(0);

/// It counts itself, and notices if it is dropped twice or was never made. A handler may make one.
#[derive(Debug)]
pub struct Tracked(u64);

impl Tracked {
    const INTACT: u64 = 0x0123_4567_89ab_cdef;

    /// How many this process has made and not dropped.
    pub fn live() -> isize {
        LIVE.load(Relaxed)
    }
}

impl Default for Tracked {
    fn default() -> Self {
        LIVE.fetch_add(1, Relaxed);
        Self(Self::INTACT)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        assert_eq!(std::mem::take(std::hint::black_box(&mut self.0)), Self::INTACT);
        LIVE.fetch_sub(1, Relaxed);
    }
}
