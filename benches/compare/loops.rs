//! The cost of one operation, here and in each peer, in a tight loop.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, compiler_fence};

use crossbeam_utils::CachePadded;
use percpu_benches::sections::Section;
use percpu_benches::timing::{Case, compare, repeat};
use percpu_benches::{bare_rseq, padded};
use percpu_runtime::{
    Counter, Local, PerCpuBox, PreemptGuard, cpus, define_counter, define_per_cpu, field,
};
use thread_local::ThreadLocal;

define_per_cpu! {
    static COUNT: Local<u64> = Local::new(0);
    static STATS: [(Local<u64>, Local<u64>); 4] = [const { (Local::new(0), Local::new(0)) }; 4];
}

define_counter!(static BATCHED: Counter = Counter::new(1024));

thread_local!(static OWN_COUNT: Cell<u64> = const { Cell::new(0) });

static SHARED: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));

fn this_cpu_add() -> Case<'static> {
    Case::new("`this_cpu_add`", || repeat(|| COUNT.this_cpu_add(1)))
}

fn guard_inc() -> Case<'static> {
    Case::new("guard, `inc`, drop", || repeat(|| COUNT.local(&PreemptGuard::new()).inc()))
}

fn padded_atomics() -> Case<'static> {
    Case::new("`sched_getcpu`, padded atomic", || repeat(padded::increment))
}

fn shared_atomic() -> Case<'static> {
    Case::new("one shared atomic", || repeat(|| _ = SHARED.fetch_add(1, Relaxed)))
}

pub fn sections() -> Vec<Section> {
    vec![
        Section::new("loops").job(&[], increments),
        Section::new("reader").job(&[], beside_a_reader),
    ]
}

fn increments() {
    let boxed = PerCpuBox::<Local<u64>>::zeroed();
    let per_thread = ThreadLocal::<CachePadded<AtomicU64>>::new();
    let sharded = fast_counter::ConcurrentCounter::new(16);
    let cases = [
        Case::new("bare rseq add", || repeat(bare_rseq::increment)),
        this_cpu_add(),
        Case::new("`this_cpu_add` on a field", || repeat(|| field!(STATS[2].1).this_cpu_add(1))),
        Case::new("`this_cpu_add` on a zeroed box", || add_to_box(&boxed)),
        guard_inc(),
        Case::new("`inc` through a held handle", || {
            let guard = PreemptGuard::new();
            let count = COUNT.local(&guard);
            repeat(|| count.inc());
        }),
        Case::new("`this_cpu_add` inside a guard", || {
            PreemptGuard::scope(|_| repeat(|| COUNT.this_cpu_add(1)));
        }),
        Case::new("`Counter::inc`", || repeat(|| BATCHED.inc())),
        Case::new("`thread_local!`", || {
            OWN_COUNT.with(|count| {
                let count = black_box(count);
                repeat(|| {
                    count.set(count.get() + 1);
                    // Or the loop would become one addition.
                    compiler_fence(SeqCst);
                });
            });
        }),
        Case::new("`thread_local` crate", || {
            repeat(|| {
                let count = per_thread.get_or_default();
                count.store(count.load(Relaxed) + 1, Relaxed);
            });
        }),
        Case::new("`fast-counter`", || repeat(|| sharded.add(1))),
        padded_atomics(),
        shared_atomic(),
    ];
    compare("Increment, in a loop", &["bare"], &cases);
}

/// The compiler may keep what it loads from a reference argument in registers, as in users' code.
#[inline(never)]
fn add_to_box(boxed: &PerCpuBox<Local<u64>>) {
    repeat(|| boxed.this_cpu_add(1));
}

fn beside_a_reader() {
    let cpus = cpus().filter(|cpu| !cpu.is_spare()).count();
    let sum = || _ = black_box(COUNT.sum());
    let sum_padded = || _ = black_box(padded::sum(cpus));
    let cases = [
        Case::new("`this_cpu_add`, with no reader", || repeat(|| COUNT.this_cpu_add(1))),
        this_cpu_add().with_reader(&sum),
        guard_inc().with_reader(&sum),
        padded_atomics().with_reader(&sum_padded),
        shared_atomic().with_reader(&|| _ = black_box(SHARED.load(Relaxed))),
    ];
    compare("Increment, while a reader sums", &["no reader"], &cases);
}
