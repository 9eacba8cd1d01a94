//! Seccomp filters, which each test installs on itself.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use percpu_runtime::{
    Backend, Counter, PerCpuBox, PreemptGuard, backend, on_each_cpu, online_cpus, portable_cause,
};
use percpu_tests::linux::{OPENS, allowed_cpus, expected_backend, refuse, trap};
use percpu_tests::{
    idle, in_child, on_both_backends_at_once, on_new_area, sleep_in_guards, stress, while_held,
};

use crate::{COUNT, NO_LIBC_RSEQ, assert_counts_exactly, count_two};

fn falls_back_when_refused(call: libc::c_long, name: &str) {
    let would_be_rseq = expected_backend() == Backend::Rseq;
    refuse(&[call], libc::EPERM);
    assert_eq!(backend(), Backend::Portable);
    let cause = portable_cause().unwrap().to_string();
    let is_named =
        cause.starts_with(&format!("the {name} system call")) && cause.ends_with("(os error 1)");
    assert!(is_named || !would_be_rseq, "{cause}");
    assert_counts_exactly();
    on_each_cpu(|_| {}).unwrap();
}

// glibc ends the process if it registered the first thread and cannot register another. So the
// tests that refuse `rseq` leave registration to the library.

#[test]
fn rseq_refused_from_the_start() {
    in_child(&[NO_LIBC_RSEQ], || falls_back_when_refused(libc::SYS_rseq, "rseq")).passed();
}

#[test]
fn membarrier_refused_from_the_start() {
    in_child(&[], || falls_back_when_refused(libc::SYS_membarrier, "membarrier")).passed();
}

#[test]
fn registration_is_given_back_if_membarrier_is_refused() {
    #[repr(align(32))]
    struct Block(#[expect(dead_code, reason = "only the kernel uses it")] [u32; 8]);
    let body = || {
        let has_rseq = expected_backend() == Backend::Rseq;
        refuse(&[libc::SYS_membarrier], libc::EPERM);
        assert_eq!((count_two(0), backend()), (2, Backend::Portable));
        let block = Box::into_raw(Box::new(Block([0; 8])));
        // SAFETY: the block is never freed.
        let outcome = unsafe { libc::syscall(libc::SYS_rseq, block, size_of::<Block>(), 0, 0) };
        assert!(outcome == 0 || !has_rseq, "{}", std::io::Error::last_os_error());
        assert_eq!(count_two(0) + 2, COUNT.sum());
    };
    in_child(&[NO_LIBC_RSEQ], body).passed();
}

#[test]
fn no_file_is_opened_after_start_up() {
    on_both_backends_at_once(|| {
        // glibc's allocator reads the list of CPUs once it has several arenas.
        sleep_in_guards(12, &|_| drop(std::hint::black_box(Box::new(1))));
        trap(OPENS);
        let counter = Counter::new(1);
        on_new_area(|_| counter.inc());
        while_held(|held| assert!(on_each_cpu(|_| {}).unwrap_err().cpus().eq([held])));
        assert_eq!(counter.sum(), 1);
    });
}

#[test]
fn making_a_counter_starts_the_library() {
    on_both_backends_at_once(|| {
        let counter = Counter::new(1);
        trap(OPENS);
        counter.inc();
        assert_eq!(counter.sum(), 1);
    });
}

#[test]
fn freed_memory_is_zeroed_where_madvise_succeeds_and_does_nothing() {
    const LEN: usize = 64 << 10;
    let body = || {
        refuse(&[libc::SYS_madvise], 0);
        drop(PerCpuBox::<[u8; LEN]>::from_fn(|_, _| 0xff));
        assert!(PerCpuBox::<[u8]>::zeroed_slice(LEN).iter().flatten().all(|&byte| byte == 0));
    };
    in_child(&[], body).passed();
}

#[test]
fn rseq_refused_part_way() {
    let body = || {
        count_two(0);
        let (with, without) = thread::scope(|scope| {
            let refused = scope.spawn(|| {
                refuse(&[libc::SYS_rseq], libc::EPERM);
                let cpu = PreemptGuard::new().cpu();
                assert!(backend() == Backend::Portable || online_cpus().all(|own| own != cpu));
                stress(4, count_two, idle)
            });
            (stress(4, count_two, || _ = on_each_cpu(|_| {})), refused.join().unwrap())
        });
        assert_eq!((COUNT.sum(), backend()), (2 + with + without, expected_backend()));
    };
    in_child(&[NO_LIBC_RSEQ], body).passed();
}

#[test]
fn membarrier_refused_part_way() {
    let body = || {
        let (allowed, drained) = (allowed_cpus(), AtomicU64::new(0));
        let drain = || {
            let outcome = on_each_cpu(|guard| {
                drained.fetch_add(COUNT.local(guard).read(), Relaxed);
                COUNT.local(guard).set(0);
            });
            // Without `membarrier`, a visitor has to run on the CPU.
            let is_excusable = |cpu: percpu_runtime::CpuId| !allowed.contains(&cpu.index());
            assert!(outcome.err().is_none_or(|busy| busy.cpus().all(is_excusable)));
        };
        drain();
        refuse(&[libc::SYS_membarrier], libc::EPERM);
        let counted = stress(3, count_two, drain);
        assert_eq!(drained.load(Relaxed) + COUNT.sum(), counted);
        assert_eq!(allowed_cpus(), allowed);
    };
    in_child(&[], body).passed();
}

#[test]
fn visit_that_cannot_fence_fails_and_counts_stay_exact() {
    let body = || {
        count_two(0);
        refuse(&[libc::SYS_membarrier, libc::SYS_sched_setaffinity], libc::EPERM);
        let missed = on_each_cpu(|_| {}).err().map_or(0, |busy| busy.cpus().count());
        assert_eq!(missed, if backend() == Backend::Rseq { online_cpus().count() } else { 0 });
        assert_counts_exactly();
    };
    in_child(&[], body).passed();
}
