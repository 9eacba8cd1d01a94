//! The example allocator beside two others. Each runs in a process of its own, for its memory.

#[path = "../../examples/allocator/per_cpu_cache.rs"]
mod per_cpu_cache;

use std::alloc::{GlobalAlloc, Layout, System};
use std::array;
use std::time::Duration;

use percpu_benches::report::record;
use percpu_benches::sections::Section;
use percpu_benches::system::most_resident_bytes;
use percpu_benches::timing::{Case, column, repeat};

/// Replaces the oldest of 64 live blocks, of 16 to 256 bytes, with a new one.
fn churn(allocator: &impl GlobalAlloc) {
    let layout = |step: usize| Layout::array::<u64>(2 + step * 7 % 31).expect("it is small");
    // SAFETY: each block is written within its size, and freed once with its layout.
    unsafe {
        let allocate = |step| {
            let block = allocator.alloc(layout(step));
            block.write_volatile(1);
            (block, layout(step))
        };
        let (mut live, mut step) = (array::from_fn::<_, 64, _>(allocate), 0);
        repeat(|| {
            step += 1;
            let (block, layout) = std::mem::replace(&mut live[step % 64], allocate(step));
            allocator.dealloc(block, layout);
        });
        live.into_iter().for_each(|(block, layout)| allocator.dealloc(block, layout));
    }
}

fn measure(name: &str, threads: usize, allocator: &(impl GlobalAlloc + Sync)) {
    let time = Case::new(name, || churn(allocator)).time(threads, Duration::from_millis(500));
    let figure = |unit, value| record("Allocate and free", name, &column(threads, unit), value);
    figure("ns", time);
    figure("MiB", most_resident_bytes() / f64::from(1 << 20));
}

pub fn section() -> Section {
    [2, 256].into_iter().fold(Section::new("allocators"), |section, threads| {
        section
            .job(&[], move || measure("glibc", threads, &System))
            .job(&[], move || measure("`mimalloc`", threads, &mimalloc::MiMalloc))
            .job(&[], move || measure("The example", threads, &per_cpu_cache::PerCpuCache))
    })
}
