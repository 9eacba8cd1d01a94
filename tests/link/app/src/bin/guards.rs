//! `guards THREADS BURSTS` counts in ways that lose updates if two threads ever own one area.

use std::ffi::{c_int, c_uint};
use std::hint::black_box;
use std::{env, thread};

use percpu_runtime::{Local, PreemptGuard, backend, define_per_cpu};

define_per_cpu! {
    static GUARDED: Local<u64> = Local::new(0);
    static UNGUARDED: Local<u64> = Local::new(0);
}

const BURST: u64 = 10_000;

#[inline(always)]
fn count_in_guard(meanwhile: impl FnOnce()) {
    let guard = PreemptGuard::new();
    let count = GUARDED.local(&guard);
    let before = black_box(count.read());
    meanwhile();
    count.set(before + 1);
}

#[inline(never)]
fn count_a_burst() {
    for _ in 0..BURST {
        count_in_guard(|| {});
        UNGUARDED.this_cpu_inc();
    }
}

/// Makes threads lose their CPU at any instruction, far more often than a time slice ends.
fn preempt_often() {
    const SIGALRM: c_int = 14;
    const MICROSECONDS: c_uint = 100;

    unsafe extern "C" {
        fn signal(signal: c_int, handler: extern "C" fn(c_int)) -> usize;
        safe fn ualarm(first: c_uint, interval: c_uint) -> c_uint;
    }
    extern "C" fn give_way(_: c_int) {
        thread::yield_now();
    }
    // SAFETY: the handler makes one system call, which touches no memory.
    unsafe { signal(SIGALRM, give_way) };
    ualarm(MICROSECONDS, MICROSECONDS);
}

fn main() {
    let [threads, bursts] = [1, 2].map(|index| env::args().nth(index).unwrap().parse().unwrap());
    let work = || {
        for _ in 0..bursts {
            // This guard also takes the slow path of a first use. A short run's profile then lacks
            // the rare edges of the burst, and an optimiser moves them far away.
            count_in_guard(thread::yield_now);
            count_a_burst();
        }
    };
    thread::scope(|scope| {
        (1..threads).for_each(|_| drop(scope.spawn(work)));
        if threads > 1 {
            preempt_often();
        }
        work();
    });
    let rounds = threads * bursts;
    assert_eq!([GUARDED.sum(), UNGUARDED.sum()], [rounds * (BURST + 1), rounds * BURST]);
    println!("{}", backend());
}
