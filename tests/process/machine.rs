//! Odd CPU lists, and short memory.

use std::ffi::CString;
use std::os::unix::process::ExitStatusExt;
use std::{fs, io, ptr};

use percpu_runtime::{
    BoxError, Counter, Local, PerCpuBox, PreemptGuard, backend, cpus, online_cpus,
};
use percpu_tests::linux::{self, allowed_cpus, cap_address_space, expected_backend, pin};
use percpu_tests::{in_child, on_both_backends, on_new_area, stay_on_one_cpu};

use crate::{COUNT, assert_counts_exactly, count_two};

fn indices(cpus: impl Iterator<Item = percpu_runtime::CpuId>) -> Vec<usize> {
    cpus.map(|cpu| cpu.index()).collect()
}

#[test]
fn without_sys_a_widening_mask_brings_late_cpus() {
    on_both_backends(|| {
        let mut allowed = allowed_cpus();
        let first = *allowed.last().unwrap();
        pin(first);
        linux::refuse(linux::OPENS, libc::ENOENT);
        assert_eq!((indices(cpus()), backend()), (vec![first], expected_backend()));

        let boxed = PerCpuBox::new(|cpu| cpu.index());
        let spare = on_new_area(|guard| guard.cpu().index());
        for &cpu in &allowed {
            pin(cpu);
            count_two(0);
            assert_eq!(boxed.with(|&index| index), cpu);
        }
        assert_eq!(COUNT.sum(), 2 * allowed.len() as u64);
        allowed.push(spare);
        assert_eq!(indices(cpus()), allowed);
    });
}

/// Covers `/sys/devices/system/cpu` with these lists, for this process alone.
fn pretend(possible: &str, online: &str) -> io::Result<()> {
    let folder = "/sys/devices/system/cpu";
    let path = CString::new(folder)?;
    let check = |result| if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
    // SAFETY: each string is a C string, and the mounts are in a namespace that is private.
    unsafe {
        check(libc::unshare(libc::CLONE_NEWNS))?;
        let private = libc::MS_REC | libc::MS_PRIVATE;
        check(libc::mount(ptr::null(), c"/".as_ptr(), ptr::null(), private, ptr::null()))?;
        check(libc::mount(c"none".as_ptr(), path.as_ptr(), c"ramfs".as_ptr(), 0, ptr::null()))?;
    }
    fs::write(format!("{folder}/possible"), possible)?;
    fs::write(format!("{folder}/online"), online)
}

#[test]
#[ignore = "needs the right to make a mount namespace; `cargo xtask processes` runs it"]
fn cpu_lists_may_have_gaps() {
    on_both_backends(|| {
        pretend("0-3,8-11,1000-1003\n", "2,8-9\n").unwrap();
        assert_eq!(indices(cpus()), [2, 8, 9]);
        assert!(on_new_area(|_| on_new_area(|_| true)));
        assert_counts_exactly();
        assert!(cpus().skip(online_cpus().count()).all(|spare| spare.index() >= 1004));
    });
}

#[test]
#[ignore = "needs the right to make a mount namespace; `cargo xtask processes` runs it"]
fn cpu_beyond_the_possible_list_uses_spares() {
    on_both_backends(|| {
        pretend("0\n", "0\n").unwrap();
        assert_counts_exactly();
        assert_eq!(indices(online_cpus()), [0]);
    });
}

#[test]
fn small_address_space_is_enough() {
    on_both_backends(|| {
        // SAFETY: the call has no terms.
        let online = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) } as usize;
        cap_address_space((1 << 20) + online * (128 << 10));
        (0..1000).for_each(|step| _ = count_two(step));
        assert_eq!(COUNT.sum(), 2000);

        let small = PerCpuBox::new(|_| 7u8);
        let large = (0..3000).map(|_| PerCpuBox::try_new(|_| [0u8; 1 << 16]).map(std::mem::forget));
        assert_eq!(large.collect::<Result<(), _>>(), Err(BoxError::OutOfMemory));
        assert!(small.iter().chain(PerCpuBox::new(|_| 7u8).iter()).all(|&value| value == 7));
    });
}

#[test]
fn no_memory_for_an_area_ends_the_process_with_a_message() {
    let finished = in_child(&[], || {
        cap_address_space(0);
        drop(PreemptGuard::new());
    });
    assert_eq!(finished.status.signal(), Some(libc::SIGABRT));
    assert!(finished.stderr.ends_with(" bytes for a per-CPU area failed\n"), "{}", finished.stderr);
}

#[test]
#[ignore = "needs the right to make a mount namespace; `cargo xtask processes` runs it"]
fn zeros_take_no_memory_on_a_large_host() {
    let body = || {
        pretend("0-255\n", "0-255\n").unwrap();
        let before = linux::memory("RssAnon");
        // SAFETY: zeros are valid bytes.
        let large = unsafe { PerCpuBox::<[u8; 1 << 20]>::new_zeroed() };
        assert_eq!((cpus().count(), large.with(|bytes| bytes[1 << 19])), (256, 0));
        let grown = linux::memory("RssAnon") - before;
        assert!(grown <= 6 << 20, "{grown} bytes");
    };
    in_child(&[], body).passed();
}

#[test]
#[ignore = "needs the right to make a mount namespace; `cargo xtask processes` runs it"]
fn memory_follows_the_cpus_that_write_on_a_large_host() {
    const VALUES: usize = 50_000;
    let body = || {
        pretend("0-191\n", "0-191\n").unwrap();
        stay_on_one_cpu();
        count_two(0);
        let before = linux::memory("RssAnon");
        let grown = || linux::memory("RssAnon").saturating_sub(before) / VALUES;
        let make = |_| (PerCpuBox::<Local<u64>>::zeroed(), Counter::new(32));
        let all = Vec::from_iter((0..VALUES).map(make));
        for (count, counter) in &all {
            count.this_cpu_inc();
            counter.inc();
            assert_eq!((count.sum(), counter.sum()), (1, 1));
        }
        assert!(grown() <= 300, "{} bytes for each pair", grown());
        drop(all);
        assert!(grown() <= 75, "{} bytes stay for each pair", grown());

        let all = Vec::from_iter((0..2 * VALUES).map(|_| PerCpuBox::<Local<u64>>::default()));
        assert!(grown() / 2 <= 400, "{} bytes for each default", grown() / 2);
        drop(all);
        assert!(grown() / 2 <= 100, "{} bytes stay for each default", grown() / 2);
    };
    in_child(&[], body).passed();
}
