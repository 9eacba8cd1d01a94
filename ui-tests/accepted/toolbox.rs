#![forbid(unsafe_code, warnings)]

use std::cell::RefCell;
use std::sync::Arc;

use percpu_runtime::{Counter, Local, PerCpuBox, cpus, define_counter, define_per_cpu, field, on_cpu};

#[derive(bytemuck::Zeroable)]
struct Stats {
    hits: Local<u64>,
}

struct Device {
    stats: PerCpuBox<Stats>,
}

define_per_cpu! {
    #[per_cpu(lazy, cache_aligned)]
    static NAME: RefCell<Arc<str>> = RefCell::new("name".into());
    static BRACED: u8 = { 1 };
}

define_counter!(static C: Counter = Counter::new(8));

fn main() {
    let start = 1;
    let device = Arc::new(Device { stats: PerCpuBox::new(move |_| Stats { hits: Local::new(start) }) });
    field!((device.stats).hits).this_cpu_dec();
    assert_eq!(field!((device.stats).hits).sum(), cpus().count() as u64 - 1);
    assert_eq!((NAME.with_borrow(|name| name.len()), BRACED.with(|&n| n), C.sum()), (4, 1, 0));

    let queues = PerCpuBox::<[Stats]>::zeroed_slice(start as usize + 1);
    let raise = on_cpu(cpus().next().unwrap(), |_| field!(queues[1].hits).this_cpu_max(9));
    assert_eq!((raise, field!(queues[1].hits).sum()), (Ok(()), 9));
}
