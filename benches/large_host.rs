//! Memory and reads on a host of many CPUs, which is mocked by covering the lists in `/sys`.
//!
//! The other CPUs do not exist, so their lines are never taken from the reader's cache.

#[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
mod linux {
    use std::env;
    use std::hint::black_box;
    use std::process::Command;
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    use crossbeam_utils::CachePadded;
    use percpu_benches::figures::{median, nanoseconds_each, resident_kib};
    use percpu_runtime::{Counter, CpuId, Local, cpus, define_per_cpu};

    define_per_cpu! {
        static COUNT: Local<u64> = Local::new(0);
        static MOSTLY_ZERO: (u64, [u8; 1 << 20]) = (7, [0; 1 << 20]);
    }

    pub fn run() {
        if env::args().any(|argument| argument == "--mocked") {
            return measure();
        }
        println!(
            "\n| CPUs | First use | `sum()` | Padded array | `from_index` | 1,000 counters | 10,000 counters |"
        );
        println!("| --: |{}", " --: |".repeat(6));
        for cpus in [256, 1024] {
            let script = format!(
                "cd /sys/devices/system && mount -t ramfs none cpu && \
                 echo 0-{} | tee cpu/possible > cpu/online && exec \"$0\" --mocked",
                cpus - 1
            );
            let mut unshare = Command::new("unshare");
            unshare.args(["--map-root-user", "--mount", "sh", "-c", &script]);
            let status = unshare.arg(env::current_exe().expect("it can find itself")).status();
            assert!(status.is_ok_and(|status| status.success()), "this needs user namespaces");
        }
    }

    fn typical<R>(f: impl Fn() -> R) -> f64 {
        median((0..31).map(|_| nanoseconds_each(500, || (0..500).for_each(|_| _ = black_box(f())))))
    }

    fn measure() {
        let before = resident_kib("RssAnon");
        let first_use = nanoseconds_each(1, || COUNT.this_cpu_inc()) / 1e6;
        let grown = (resident_kib("RssAnon") - before) / 1024.0;
        assert!(MOSTLY_ZERO.iter().all(|copy| copy.0 == 7));

        let count = cpus().count();
        let padded: Vec<CachePadded<AtomicU64>> = (0..count).map(|_| Default::default()).collect();
        let sum = typical(|| COUNT.sum());
        let array = typical(|| black_box(&padded).iter().map(|n| n.load(Relaxed)).sum::<u64>());
        let last = typical(|| CpuId::from_index(black_box(count - 1)));

        // The counters stay, so that the second set does not reuse the first one's memory.
        let mut kept = Vec::new();
        let [few, many] = [1000, 10_000].map(|counters| {
            nanoseconds_each(counters * count, || {
                let first = kept.len();
                kept.extend((0..counters).map(|_| Counter::new(32)));
                assert_eq!(kept[first..].iter().map(Counter::sum).sum::<i64>(), 0);
            })
        });
        println!(
            "| {count} | {first_use:.1} ms, {grown:.1} MiB | {sum:.0} ns | {array:.0} ns | {last:.1} ns \
             | {few:.0} ns | {many:.0} ns |"
        );
    }
}

fn main() {
    #[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
    linux::run();
}
