//! Start-up and reads, in a program that has one large static.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use percpu_benches::report::record;
use percpu_benches::sections::{Section, Setting::Host};
use percpu_benches::system::resident_bytes;
use percpu_benches::timing::{nanoseconds_each, typical_nanoseconds};
use percpu_runtime::{CpuId, Local, cpus, define_per_cpu};

define_per_cpu! {
    static COUNT: Local<u64> = Local::new(0);
    static MOSTLY_ZERO: (u64, [u8; 1 << 20]) = (7, [0; 1 << 20]);
}

pub fn section() -> Section {
    Section::new("large-hosts").job(&[Host(256)], measure).job(&[Host(1024)], measure)
}

fn measure() {
    let before = resident_bytes();
    let first_use = nanoseconds_each(1, || COUNT.this_cpu_inc());
    let grown = resident_bytes() - before;
    assert!(MOSTLY_ZERO.iter().all(|copy| copy.0 == 7));

    let count = cpus().count();
    let figure = |row, value| record("On a large host", row, &format!("{count} CPUs"), value);
    figure("First use, ms", first_use / 1e6);
    figure("First use, MiB", grown / f64::from(1 << 20));
    figure("`sum()`, ns", typical_nanoseconds(|| COUNT.sum()));
    let padded: Vec<CachePadded<AtomicU64>> = (0..count).map(|_| Default::default()).collect();
    let sum_padded = || black_box(&padded).iter().map(|n| n.load(Relaxed)).sum::<u64>();
    figure("A sum over a padded array, ns", typical_nanoseconds(sum_padded));
    let last = || CpuId::from_index(black_box(count - 1));
    figure("`CpuId::from_index`, ns", typical_nanoseconds(last));
}
