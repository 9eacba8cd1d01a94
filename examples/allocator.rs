//! A global allocator with a cache of small blocks for each CPU, beside the same cache for each
//! thread. Idle threads keep a per-thread cache full; a per-CPU cache does not grow with them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::RefCell;
use std::ptr;
use std::sync::Barrier;
use std::thread;

use percpu_runtime::{Local, LocalLock, PreemptGuard, cpus, define_per_cpu};

const STEP: usize = 32;
const CLASSES: usize = 8;
const DEPTH: usize = 16;
/// The most that one cache can hold.
const CACHE_BYTES: usize = DEPTH * STEP * CLASSES * (CLASSES + 1) / 2;

/// A stack of free blocks for each size class.
struct Cache {
    blocks: [[*mut u8; DEPTH]; CLASSES],
    lens: [usize; CLASSES],
}

// SAFETY: a free block belongs to no thread.
unsafe impl Send for Cache {}

impl Cache {
    const EMPTY: Self = Self { blocks: [[ptr::null_mut(); _]; _], lens: [0; _] };

    fn pop(&mut self, class: usize) -> Option<*mut u8> {
        self.lens[class] = self.lens[class].checked_sub(1)?;
        Some(self.blocks[class][self.lens[class]])
    }

    fn push(&mut self, class: usize, block: *mut u8) -> Option<()> {
        *self.blocks[class].get_mut(self.lens[class])? = block;
        self.lens[class] += 1;
        Some(())
    }
}

define_per_cpu! {
    static CPU_CACHE: LocalLock<Cache> = LocalLock::new(Cache::EMPTY);
    static BYTES_IN_CPU_CACHES: Local<usize> = Local::new(0);
    static BYTES_IN_THREAD_CACHES: Local<usize> = Local::new(0);
}

// A real one would also need a destructor, to give its blocks back.
thread_local!(static THREAD_CACHE: RefCell<Cache> = const { RefCell::new(Cache::EMPTY) });

#[derive(Clone, Copy)]
enum Caching {
    PerCpu,
    PerThread,
}

#[global_allocator]
static ALLOCATOR: Caching = Caching::PerCpu;

impl Caching {
    /// Gives `None` if the cache is in use, as it is when a signal handler allocates.
    fn with_cache<R>(self, f: impl FnOnce(&mut Cache) -> Option<R>) -> Option<R> {
        match self {
            Self::PerCpu => f(&mut *CPU_CACHE.local(&PreemptGuard::new()).try_lock()?),
            Self::PerThread => THREAD_CACHE.with(|cache| f(&mut *cache.try_borrow_mut().ok()?)),
        }
    }

    fn bytes(self) -> &'static percpu_runtime::PerCpu<Local<usize>> {
        match self {
            Self::PerCpu => &BYTES_IN_CPU_CACHES,
            Self::PerThread => &BYTES_IN_THREAD_CACHES,
        }
    }
}

/// The class of a small layout, and the layout of that class's blocks.
fn classify(layout: Layout) -> Option<(usize, Layout)> {
    let class = layout.size().checked_sub(1)? / STEP;
    let block = Layout::from_size_align((class + 1) * STEP, 16).ok()?;
    (class < CLASSES && layout.align() <= block.align()).then_some((class, block))
}

// SAFETY: each block comes from `System` with its class's layout, which covers the one asked for.
// A block is in at most one cache, and only while it is free.
unsafe impl GlobalAlloc for Caching {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let small = classify(layout);
        if let Some((class, layout)) = small
            && let Some(block) = self.with_cache(|cache| cache.pop(class))
        {
            self.bytes().this_cpu_sub(layout.size());
            return block;
        }
        // SAFETY: the size is not zero.
        unsafe { System.alloc(small.map_or(layout, |(_, layout)| layout)) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let small = classify(layout);
        if let Some((class, layout)) = small
            && self.with_cache(|cache| cache.push(class, block)).is_some()
        {
            return self.bytes().this_cpu_add(layout.size());
        }
        // SAFETY: `alloc` got the block with this layout.
        unsafe { System.dealloc(block, small.map_or(layout, |(_, layout)| layout)) }
    }
}

/// Allocates and frees blocks of each class, and checks that no two overlap.
fn work(allocator: Caching) {
    for size in (1..=CLASSES).map(|class| class * STEP) {
        let layout = Layout::array::<u8>(size).unwrap();
        // SAFETY: each block is checked, used within its size, and freed once.
        unsafe {
            let blocks: [_; DEPTH] = std::array::from_fn(|tag| {
                let block = allocator.alloc(layout);
                assert!(!block.is_null());
                block.write_bytes(tag as u8, size);
                block
            });
            for (tag, block) in blocks.into_iter().enumerate() {
                assert_eq!([*block, *block.add(size - 1)], [tag as u8; 2]);
                allocator.dealloc(block, layout);
            }
        }
    }
}

const THREADS: usize = 1000;

/// The bytes in the caches while all the threads, having worked, are idle.
fn cached_bytes(allocator: Caching) -> usize {
    let barrier = Barrier::new(THREADS + 1);
    thread::scope(|scope| {
        for _ in 0..THREADS {
            let thread = thread::Builder::new().stack_size(128 << 10);
            let body = || {
                work(allocator);
                barrier.wait();
                barrier.wait();
            };
            thread.spawn_scoped(scope, body).unwrap();
        }
        barrier.wait();
        let bytes = allocator.bytes().sum();
        barrier.wait();
        bytes
    })
}

fn main() {
    let (per_cpu, per_thread) = (cached_bytes(Caching::PerCpu), cached_bytes(Caching::PerThread));
    let areas = cpus().count();
    println!("Cached memory with {THREADS} idle threads:");
    println!("{:6} KiB in {areas} per-CPU caches", per_cpu >> 10);
    println!("{:6} KiB in thread_local! caches", per_thread >> 10);
    assert!((1..=areas * CACHE_BYTES).contains(&per_cpu));
    assert_eq!(per_thread, THREADS * CACHE_BYTES);
}
