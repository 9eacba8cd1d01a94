//! The command line.

use std::env;
use std::process::Command;

use percpu_runtime::{Backend, backend, online_cpus};

use crate::{chart, increments, scaling};

pub fn run() {
    let mut arguments = env::args().skip(1).filter(|argument| argument != "--bench");
    let (mut filter, mut chart_file) = (String::new(), None);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--chart" => chart_file = Some(arguments.next().expect("`--chart` needs a file name")),
            _ => filter = argument,
        }
    }
    let wanted = |section: &str| section.contains(&filter);

    if backend() == Backend::Portable {
        return increments::portable().print();
    }
    println!("{} CPUs, {} backend", online_cpus().count(), backend());
    if wanted("increments") {
        let table = increments::on_rseq();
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
        ("free-list", increments::free_lists as fn() -> _),
        ("shared-object", increments::in_shared_object),
        ("reader", increments::beside_a_reader),
    ];
    for (_, measure) in tables.into_iter().filter(|(name, _)| wanted(name)) {
        measure().print();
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
