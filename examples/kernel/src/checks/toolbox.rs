//! The rest of the library, as a process would use it.

use alloc::vec::Vec;
use core::cell::RefCell;

use percpu_runtime::{
    Backend, Counter, Local, LocalLock, PerCpuBox, PreemptGuard, backend, define_counter,
    define_per_cpu, field,
};
use spin::LazyLock;

use super::Verdict;
use crate::smp::{self, CPUS};

struct Device {
    home: usize,
    queues: [Local<u16>; 2],
}

static DEVICE: LazyLock<PerCpuBox<Device>> = LazyLock::new(|| {
    PerCpuBox::new(|cpu| Device { home: cpu.index(), queues: Default::default() })
});

define_per_cpu! {
    #[per_cpu(lazy, cache_aligned)]
    static SEEN: RefCell<Vec<usize>> = RefCell::new(Vec::from([smp::this_cpu().index()]));
    #[per_cpu(page_aligned)]
    static FREE_LIST: LocalLock<Vec<u8>> = LocalLock::new(Vec::new());
}

define_counter!(static PACKETS: Counter = Counter::new(8));

pub fn make_box() {
    LazyLock::force(&DEVICE);
}

fn use_each() {
    for _ in 0..100 {
        field!(DEVICE.queues[1]).this_cpu_inc();
        PACKETS.inc();
    }
    let guard = PreemptGuard::new();
    SEEN.with_borrow_mut(|seen| seen.push(DEVICE.local(&guard).home));
    assert_eq!(SEEN.take(), [guard.cpu().index(); 2]);

    let mut list = FREE_LIST.local(&guard).lock();
    list.push(1);
    assert!(FREE_LIST.local(&guard).try_lock().is_none());
}

pub fn check() -> Verdict {
    smp::run_on_all(use_each);
    println!("one field of a box: {:?}", field!(DEVICE.queues));
    let total = 100 * CPUS as u16;
    ensure!(field!(DEVICE.queues[1]).sum() == total);
    ensure!(PACKETS.sum() == total.into() && PACKETS.approximate() == 96 * CPUS as i64);
    ensure!(FREE_LIST.iter().all(|list| core::ptr::from_ref(list).addr() % 4096 == 0));
    ensure!(PerCpuBox::new(|cpu| cpu.index()).into_iter().eq(0..CPUS));
    ensure!(backend() == Backend::BareMetal);
    Ok(())
}
