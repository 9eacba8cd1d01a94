//! The command line.

use std::env;
use std::process::Command;

use percpu_runtime::{Backend, backend, online_cpus};

use super::{allocators, call_sites, chart, increments, scaling};

unsafe extern "C" {
    safe static __rseq_size: u32;
}

pub fn run() {
    let mut arguments = env::args().skip(1).filter(|argument| argument != "--bench");
    let (mut filter, mut chart_file) = (String::new(), None);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--chart" => chart_file = Some(arguments.next().expect("`--chart` needs a file name")),
            "--allocator" => {
                let mut number =
                    || arguments.next().and_then(|word| word.parse().ok()).expect("a number");
                return allocators::in_child(number(), number());
            }
            _ => filter = argument,
        }
    }
    let wanted = |section: &str| section.contains(&filter);

    if backend() == Backend::Portable {
        return increments::portable().print();
    }
    assert!(__rseq_size > 0, "the baseline needs the rseq registration of glibc 2.35 or later");
    println!("{} CPUs, {} backend", online_cpus().count(), backend());
    if wanted("call-sites") {
        let table = call_sites::increments();
        table.print();
        if let Some(file) = chart_file {
            std::fs::write(&file, chart::draw(&table)).expect("the chart file is writable");
        }
    }
    if wanted("portable") {
        let this = env::current_exe().expect("the benchmark can find itself");
        let status = Command::new(this).env("PERCPU_BACKEND", "portable").status();
        assert!(status.is_ok_and(|status| status.success()));
    }
    let tables = [
        ("stacks", call_sites::stacks as fn() -> _),
        ("requests", call_sites::requests),
        ("increments", increments::on_rseq),
        ("reader", increments::beside_a_reader),
    ];
    for (_, measure) in tables.into_iter().filter(|(name, _)| wanted(name)) {
        measure().print();
    }
    if wanted("allocators") {
        allocators::compare();
    }
    if wanted("sum") {
        scaling::sums();
    }
    if wanted("boxes") {
        scaling::boxes();
    }
    if wanted("memory") {
        scaling::memory();
    }
}
