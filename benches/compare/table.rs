//! Times cases against each other, at several numbers of threads.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use percpu_benches::figures::median;

pub const THREADS: [usize; 3] = [1, 2, 16];
const ROUNDS: usize = 9;
/// Long enough for each of 16 threads to be preempted several times.
const ROUND: Duration = Duration::from_millis(80);
const BATCH: u64 = 4096;

/// Runs `operation` for one batch. With one call site, the compiler inlines it.
#[inline(always)]
pub fn repeat(mut operation: impl FnMut()) {
    for _ in 0..BATCH {
        operation();
    }
}

pub struct Case<'a> {
    name: &'static str,
    batch: Box<dyn Fn() + Sync + 'a>,
    /// Runs over and over on one more thread.
    reader: Option<fn()>,
}

impl<'a> Case<'a> {
    /// `batch` calls [`repeat`] once.
    pub fn new(name: &'static str, batch: impl Fn() + Sync + 'a) -> Self {
        Self { name, batch: Box::new(batch), reader: None }
    }

    pub fn with_reader(self, reader: fn()) -> Self {
        Self { reader: Some(reader), ..self }
    }

    /// Nanoseconds of one CPU for each operation: the time, times the CPUs in use, over the count.
    pub fn time_for(&self, threads: usize, rounds: u32) -> f64 {
        let (start, stop) = (Barrier::new(threads + 1), AtomicBool::new(false));
        let until_stopped = |work: &dyn Fn()| {
            let mut batches = 0;
            while !stop.load(Relaxed) {
                work();
                batches += 1;
            }
            batches
        };
        let (elapsed, batches) = thread::scope(|scope| {
            if let Some(reader) = self.reader {
                scope.spawn(move || until_stopped(&reader));
            }
            let worker = || {
                start.wait();
                (Instant::now(), until_stopped(&self.batch))
            };
            let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
            start.wait();
            thread::sleep(ROUND * rounds);
            stop.store(true, Relaxed);
            let end = Instant::now();
            let results: Vec<(Instant, u64)> =
                workers.into_iter().map(|w| w.join().unwrap()).collect();
            let begin = results.iter().map(|&(begin, _)| begin).min().unwrap();
            (end - begin, results.iter().map(|&(_, batches)| batches).sum::<u64>())
        });
        let cpus = threads.min(thread::available_parallelism().map_or(1, usize::from));
        elapsed.as_secs_f64() * 1e9 * cpus as f64 / (batches * BATCH) as f64
    }
}

#[derive(Clone, Copy)]
pub struct Figure {
    pub nanoseconds: f64,
    /// To the table's first case, in the same round.
    pub ratio: f64,
}

pub struct Table {
    pub title: &'static str,
    /// A figure for each of [`THREADS`].
    pub rows: Vec<(&'static str, Vec<Figure>)>,
}

impl Table {
    /// The cases take turns, round after round, so that noise falls on all of them alike.
    pub fn measure(title: &'static str, cases: &[Case<'_>]) -> Self {
        let mut rows: Vec<_> = cases.iter().map(|case| (case.name, Vec::new())).collect();
        for threads in THREADS {
            let round = |_| cases.iter().map(|case| case.time_for(threads, 1)).collect();
            let rounds: Vec<Vec<f64>> = (0..ROUNDS).map(round).collect();
            for (case, (_, figures)) in rows.iter_mut().enumerate() {
                figures.push(Figure {
                    nanoseconds: median(rounds.iter().map(|round| round[case])),
                    ratio: median(rounds.iter().map(|round| round[case] / round[0])),
                });
            }
        }
        Self { title, rows }
    }

    pub fn print(&self) {
        println!(
            "\n| {:44} |         1 thread |        2 threads |       16 threads |",
            self.title
        );
        println!("| {:-<44} |{}", "", format!(" {:->16} |", ":").repeat(THREADS.len()));
        for (name, figures) in &self.rows {
            print!("| {name:44} |");
            for Figure { nanoseconds, ratio } in figures {
                print!(" {ratio:5.2}× {nanoseconds:6.2} ns |");
            }
            println!();
        }
    }
}
