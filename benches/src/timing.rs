//! Times cases against each other. Each time is CPU time, which other programs disturb least.

use std::hint::black_box;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{fmt, thread};

use crate::report::{median, record};
use crate::system::cpu_time;

pub(crate) const THREADS: [usize; 2] = [1, 16];
/// How many turns each case has, and for how long. Each of 16 threads is preempted in its turn.
const TURNS: [(usize, Duration); THREADS.len()] =
    [(9, Duration::from_millis(8)), (3, Duration::from_millis(60))];
const BATCH: u64 = 4096;

/// The nanoseconds that `work` takes for each of the `count` things that it does.
pub fn nanoseconds_each(count: usize, work: impl FnOnce()) -> f64 {
    let start = cpu_time();
    work();
    (cpu_time() - start) / count as f64
}

/// The nanoseconds that a short function usually takes.
pub fn typical_nanoseconds<R>(f: impl Fn() -> R) -> f64 {
    median((0..15).map(|_| nanoseconds_each(BATCH as usize, || repeat(|| _ = black_box(f())))))
}

/// Runs `operation` for one batch. With one call site, the compiler inlines it.
#[inline(always)]
pub fn repeat(mut operation: impl FnMut()) {
    for _ in 0..BATCH {
        operation();
    }
}

/// An operation, which is a row of a table.
pub struct Case<'a> {
    name: &'a str,
    batch: Box<dyn Fn() + Sync + 'a>,
    reader: Option<&'a (dyn Fn() + Sync)>,
}

impl<'a> Case<'a> {
    /// `batch` calls [`repeat`] once.
    pub fn new(name: &'a str, batch: impl Fn() + Sync + 'a) -> Self {
        Self { name, batch: Box::new(batch), reader: None }
    }

    /// Has one more thread run `reader` over and over. Its time is not counted.
    pub fn with_reader(self, reader: &'a (dyn Fn() + Sync)) -> Self {
        Self { reader: Some(reader), ..self }
    }

    /// The nanoseconds for each operation, while `threads` threads run it for `duration`.
    pub fn time(&self, threads: usize, duration: Duration) -> f64 {
        // A `Barrier` lets its threads go one by one, and each would queue behind those that run.
        let (start, stop) = (Once::new(), AtomicBool::new(false));
        let until_stopped = |work: &dyn Fn()| {
            let (before, mut batches) = (cpu_time(), 0);
            while batches == 0 || !stop.load(Relaxed) {
                work();
                batches += 1;
            }
            (cpu_time() - before, batches)
        };
        thread::scope(|scope| {
            if let Some(reader) = self.reader {
                scope.spawn(move || until_stopped(reader));
            }
            let worker = || {
                start.wait();
                until_stopped(&self.batch)
            };
            let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
            start.call_once(|| ());
            thread::sleep(duration);
            stop.store(true, Relaxed);
            let (times, batches): (Vec<f64>, Vec<u64>) =
                workers.into_iter().map(|worker| worker.join().expect("no case panics")).unzip();
            times.iter().sum::<f64>() / (batches.iter().sum::<u64>() * BATCH) as f64
        })
    }
}

impl fmt::Debug for Case<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// The heading of a column.
pub fn column(threads: usize, unit: &str) -> String {
    format!("{threads} thread{}, {unit}", if threads == 1 { "" } else { "s" })
}

/// Records each case's time, and its ratio to each of the first cases, which `baselines` names.
///
/// The cases take turns, and a ratio is between times of one round.
pub fn compare(title: &str, baselines: &[&str], cases: &[Case<'_>]) {
    for (threads, (turns, duration)) in THREADS.into_iter().zip(TURNS) {
        let round = |_| cases.iter().map(|case| case.time(threads, duration)).collect();
        let rounds: Vec<Vec<f64>> = (0..turns).map(round).collect();
        for (row, case) in cases.iter().enumerate() {
            let time = median(rounds.iter().map(|round| round[row]));
            record(title, case.name, &column(threads, "ns"), time);
            for (baseline, name) in baselines.iter().enumerate() {
                let ratio = median(rounds.iter().map(|round| round[row] / round[baseline]));
                record(title, case.name, &column(threads, &format!("× {name}")), ratio);
            }
        }
    }
}
