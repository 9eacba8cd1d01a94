//! The worst case for a cache on each CPU: one CPU only gets objects, and another only puts them.

use std::sync::mpsc;
use std::thread;

/// How many items pass between the threads at once.
const BUNDLE: usize = 16;

/// Makes the items `0..count` on one CPU, and consumes them in order on another, if there is one.
pub fn run<T: Send>(
    count: usize,
    make: impl Fn(usize) -> T + Send,
    consume: impl Fn(usize, T) + Send,
) {
    let cpus = core_affinity::get_core_ids().unwrap_or_default();
    let (first, last) = (cpus.first().copied(), cpus.last().copied());
    let (sender, receiver) = mpsc::sync_channel::<Vec<T>>(1);
    thread::scope(|scope| {
        scope.spawn(move || {
            first.map(core_affinity::set_for_current);
            for start in (0..count).step_by(BUNDLE) {
                let bundle = (start..count).take(BUNDLE).map(&make).collect();
                sender.send(bundle).expect("the consumer does not panic");
            }
        });
        scope.spawn(move || {
            last.map(core_affinity::set_for_current);
            receiver
                .into_iter()
                .flatten()
                .enumerate()
                .for_each(|(number, item)| consume(number, item));
        });
    });
}
