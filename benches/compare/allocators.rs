//! The example allocator beside two others. Each runs in a process of its own, for its memory.

#[path = "../../examples/allocator/per_cpu_cache.rs"]
mod per_cpu_cache;

use std::alloc::{GlobalAlloc, Layout, System};
use std::process::Command;
use std::{array, env};

use percpu_benches::figures::{median, resident_kib};

use super::table::{Case, repeat};

const NAMES: [&str; 3] = ["glibc", "mimalloc", "`LocalStack` cache"];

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

/// Prints the nanoseconds for an allocation and a free, and the most KiB that were resident.
pub fn in_child(position: usize, threads: usize) {
    let case = match position {
        0 => Case::new("", || churn(&System)),
        1 => Case::new("", || churn(&mimalloc::MiMalloc)),
        _ => Case::new("", || churn(&per_cpu_cache::PerCpuCache)),
    };
    println!("{} {}", case.time_for(threads, 12), resident_kib("VmHWM"));
}

pub fn compare() {
    let run = |position: usize, threads: usize| -> [f64; 2] {
        let mut child = Command::new(env::current_exe().expect("the benchmark can find itself"));
        let output =
            child.args(["--allocator", &position.to_string(), &threads.to_string()]).output();
        let printed = String::from_utf8(output.expect("it starts").stdout).expect("it is text");
        let mut figures = printed.split_whitespace().map(|word| word.parse().expect("a number"));
        [(); 2].map(|()| figures.next().expect("the child prints two figures"))
    };
    let rounds =
        [(); 5].map(|()| [0, 1, 2].map(|position| [2, 256].map(|threads| run(position, threads))));
    println!("\n| Allocate and free | 2 threads | 256 threads |\n| --- | --: | --: |");
    for (position, name) in NAMES.into_iter().enumerate() {
        let [few, many] = [0, 1].map(|column| {
            let figure =
                |which: usize| median(rounds.iter().map(|round| round[position][column][which]));
            format!("{:.1} ns, {:.1} MiB", figure(0), figure(1) / 1024.0)
        });
        println!("| {name} | {few} | {many} |");
    }
}
