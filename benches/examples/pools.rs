//! The example pool beside the one that `regex-automata` keeps its caches in.

#[path = "../../examples/pool/pipeline.rs"]
mod pipeline;
#[path = "../../examples/pool/pool.rs"]
mod pool;

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use percpu_benches::report::record;
use percpu_benches::sections::Section;
use percpu_benches::timing::{Case, compare, repeat};
use pool::Pool;
use regex_automata::util::pool::Pool as RegexPool;

static MADE: AtomicUsize = AtomicUsize::new(0);

fn new_buffer() -> [u8; 512] {
    MADE.fetch_add(1, Relaxed);
    [0; 512]
}

pub fn section() -> Section {
    Section::new("pools")
        .job(&[], on_one_thread)
        .job(&[], || {
            let pool = RegexPool::new(new_buffer);
            across_cpus("`regex-automata`", || pool.get());
        })
        .job(&[], || {
            let pool = Pool::new(new_buffer);
            across_cpus("The example", || pool.get());
        })
}

fn get_and_put<T>(get: impl Fn() -> T) {
    repeat(|| drop(black_box(get())));
}

/// The first thread to use one of `regex-automata`'s pools owns it, and has a faster path.
fn on_one_thread() {
    let (theirs, ours) = (RegexPool::new(new_buffer), Pool::new(new_buffer));
    drop(theirs.get());
    let cases = [
        Case::new("`regex-automata`, on other threads", || get_and_put(|| theirs.get())),
        Case::new("`regex-automata`, on the thread that owns it", || {
            let owned = RegexPool::new(new_buffer);
            get_and_put(|| owned.get());
        }),
        Case::new("The example", || get_and_put(|| ours.get())),
    ];
    compare("Get and put", &["the first"], &cases);
}

/// The time is by the clock, and includes the channel between the two threads.
fn across_cpus<T: Send>(name: &str, get: impl Fn() -> T + Sync) {
    const GETS: usize = 50_000;

    let start = Instant::now();
    pipeline::run(GETS, |_| get(), |_, object| drop(object));
    let time = start.elapsed().as_secs_f64() * 1e9 / GETS as f64;
    let figure = |column, value| record("Get on one CPU, put on another", name, column, value);
    figure("ns", time);
    figure(&format!("Objects made in {GETS} gets"), MADE.load(Relaxed) as f64);
}
