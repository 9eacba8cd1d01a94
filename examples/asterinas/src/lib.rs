//! A small kernel on Asterinas's `ostd`, unpatched, with `#[per_cpu]` statics beside `ostd`'s own.
//!
//! `glue.rs` is the part to copy. The rest is a kernel that counts, and checks the counts.

#![no_std]

extern crate alloc;

mod checks;
mod counts;
mod glue;
mod scheduler;
mod workers;

use core::panic::PanicInfo;

use ostd::boot::EarlyCmdline;
use ostd::log::LevelFilter;
use ostd::power::{self, ExitCode};
use ostd::prelude::println;
use ostd::task::TaskOptions;
use ostd::task::scheduler::enable_preemption_on_cpu;
use ostd::{boot, timer};

/// When this returns, the boot CPU runs tasks.
#[ostd::main]
fn main() {
    scheduler::install();
    workers::spawn();
    TaskOptions::new(checks::run_all).spawn().unwrap();
    boot::smp::register_ap_entry(prepare_this_cpu);
    prepare_this_cpu();
}

fn prepare_this_cpu() {
    glue::start_this_cpu().unwrap_or_else(|error| panic!("{error}"));
    timer::register_callback_on_cpu(counts::on_tick);
    enable_preemption_on_cpu();
}

#[ostd::early_cmdline_parser]
const fn log_only_errors(_: &str) -> EarlyCmdline {
    EarlyCmdline { log_level: LevelFilter::Error, has_early_console: true }
}

#[ostd::panic_handler]
fn panic(info: &PanicInfo) -> ! {
    println!("{}", info);
    power::poweroff(ExitCode::Failure)
}
