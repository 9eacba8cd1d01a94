//! What the kernel runs. Each check prints its evidence, and gives a verdict.

/// Fails the check unless the condition holds.
macro_rules! ensure {
    ($condition:expr) => {
        if !$condition {
            return Err(stringify!($condition));
        }
    };
}

mod cross_calls;
mod handlers;
mod hotplug;
mod locks;
mod masking;
mod migration;
mod publishing;
mod toolbox;

#[cfg(target_arch = "x86_64")]
pub use handlers::on_nmi;

use crate::{scheduler, smp};

/// The error is the condition that did not hold.
type Verdict = Result<(), &'static str>;

pub fn on_tick() {
    cross_calls::on_tick();
    handlers::on_tick();
}

pub fn run_all() -> bool {
    // It is made first, so that the other CPUs' areas come later than it.
    toolbox::make_box();
    smp::start_other_cpus();
    println!("{}", percpu_runtime::layout_table());

    let results = [
        passes("a guard masks interrupts", masking::check()),
        passes("guards cross the kernel's masked sections", masking::with_a_shared_depth()),
        fails("masked sections that save the flag", masking::with_a_saved_flag()),
        passes("counters from a timer interrupt", cross_calls::demonstration()),
        passes("all CPUs call at once", cross_calls::all_at_once()),
        passes("a call never shares a lock with a task", locks::check()),
        passes("tasks and handlers share a counter", handlers::with_local_operations()),
        fails("a load and a store in place of the operation", handlers::with_load_and_store()),
        passes("tasks move, but not inside guards", migration::check()),
        passes("a CPU goes offline and comes back", hotplug::check()),
        passes("bytes are published to another CPU", publishing::check()),
        passes("fields, boxes, lazy values and counters", toolbox::check()),
        // This one spoils the preemption counts, so it comes last.
        fails("a scheduler that ignores guards", {
            scheduler::start_ignoring_guards();
            migration::check()
        }),
    ];
    results.iter().all(|&is_right| is_right)
}

fn passes(name: &str, verdict: Verdict) -> bool {
    match verdict {
        Ok(()) => println!("ok: {name}"),
        Err(condition) => println!("FAILED: {name}: expected `{condition}`"),
    }
    verdict.is_ok()
}

/// A broken twin must fail, or the emulator is hiding the faults that its check looks for.
fn fails(name: &str, verdict: Verdict) -> bool {
    match verdict {
        Ok(()) => println!("FAILED: the broken twin was not caught: {name}"),
        Err(condition) => println!("ok: the broken twin fails at `{condition}`: {name}"),
    }
    verdict.is_err()
}
