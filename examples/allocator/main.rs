//! A global allocator with a cache of small blocks for each CPU. Idle threads would each keep a
//! per-thread cache full; a per-CPU cache does not grow with them.

mod per_cpu_cache;

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{array, thread};

use per_cpu_cache::{CLASSES, DEPTH, FREE, PerCpuCache, STEP};
use percpu_runtime::{cpus, field, on_each_cpu};

#[global_allocator]
static ALLOCATOR: PerCpuCache = PerCpuCache;

const THREADS: usize = 1000;
/// The most that one cache can hold.
const CACHE_BYTES: usize = DEPTH * STEP * CLASSES * (CLASSES + 1) / 2;

/// Allocates and frees blocks of each class, and checks that no two overlap.
fn work() {
    for size in (1..=CLASSES).map(|class| class * STEP) {
        let blocks: [_; DEPTH] = array::from_fn(|tag| vec![tag as u8; size]);
        assert!(blocks.iter().zip(0..).all(|(block, tag)| block.iter().all(|&byte| byte == tag)));
    }
}

fn cached_bytes() -> usize {
    let total = AtomicUsize::new(0);
    on_each_cpu(|guard| {
        let bytes = |class: usize| field!(FREE[class]).local(guard).len() * (class + 1) * STEP;
        total.fetch_add((0..CLASSES).map(bytes).sum(), Relaxed);
    })
    .expect("no guard is held for long");
    total.into_inner()
}

fn main() {
    let barrier = Barrier::new(THREADS + 1);
    let cached = thread::scope(|scope| {
        let work_then_idle = || {
            work();
            barrier.wait();
            barrier.wait();
        };
        for _ in 0..THREADS {
            thread::Builder::new()
                .stack_size(128 << 10)
                .spawn_scoped(scope, work_then_idle)
                .unwrap();
        }
        barrier.wait();
        let cached = cached_bytes();
        barrier.wait();
        cached
    });
    let areas = cpus().count();
    println!("With {THREADS} idle threads, {areas} per-CPU caches hold {} KiB.", cached >> 10);
    println!("A full cache for each thread would be {} KiB.", (THREADS * CACHE_BYTES) >> 10);
    assert!((1..=areas * CACHE_BYTES).contains(&cached));
}
