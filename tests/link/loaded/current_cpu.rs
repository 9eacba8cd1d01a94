//! How often the portable backend asks which CPU a thread is on.

use percpu_runtime::{Counter, CpuId, PreemptGuard};
use percpu_tests::linux::{allowed_cpus, pin};
use percpu_tests::{PORTABLE, in_child};

use crate::{COUNT, NO_LIBC_RSEQ, SETTINGS};

unsafe extern "C" {
    /// How often this thread's `sched_getcpu` has entered the kernel.
    safe fn host_getcpu_system_calls() -> usize;
}

/// Without glibc's rseq block, only `sched_getcpu` knows the CPU. The host makes that expensive.
const BY_SYSTEM_CALL: &[(&str, &str)] = &[PORTABLE, NO_LIBC_RSEQ, ("GETCPU_IS_A_SYSTEM_CALL", "1")];

fn count_on(cpu: usize) -> u64 {
    COUNT.remote(CpuId::from_index(cpu).unwrap()).read()
}

#[test]
fn a_million_increments_make_few_system_calls() {
    const INCREMENTS: u64 = 1_000_000;
    let body = || {
        let counter = Counter::new(32);
        let increments: [&dyn Fn(); 3] =
            [&|| COUNT.this_cpu_inc(), &|| COUNT.local(&PreemptGuard::new()).inc(), &|| {
                counter.inc()
            }];
        for increment in increments {
            let before = host_getcpu_system_calls();
            (0..INCREMENTS).for_each(|_| increment());
            let calls = host_getcpu_system_calls() - before;
            assert!(calls <= 20_000, "{calls} system calls");
        }
        assert_eq!((COUNT.sum(), counter.sum()), (2 * INCREMENTS, INCREMENTS.cast_signed()));
    };
    in_child(BY_SYSTEM_CALL, body).passed();
}

#[test]
fn a_moved_thread_soon_counts_on_its_new_cpu_where_asking_is_expensive() {
    let body = || {
        for cpu in allowed_cpus() {
            pin(cpu);
            (0..10_000).for_each(|_| COUNT.this_cpu_inc());
            assert!(count_on(cpu) >= 9_000, "{} counts on CPU {cpu}", count_on(cpu));
        }
    };
    in_child(BY_SYSTEM_CALL, body).passed();
}

#[test]
fn a_moved_thread_counts_on_its_new_cpu_at_once_where_asking_is_cheap() {
    let body = || {
        for cpu in allowed_cpus().repeat(20) {
            pin(cpu);
            let before = count_on(cpu);
            COUNT.this_cpu_inc();
            assert_eq!((count_on(cpu), PreemptGuard::new().cpu().index()), (before + 1, cpu));
        }
    };
    for setting in SETTINGS {
        in_child(setting, body).passed();
    }
}
