#![forbid(unsafe_code, warnings)]

use std::cell::Cell;
use std::thread;

use percpu_runtime::{IrqGuard, Local, LocalLock, PreemptGuard, cpus, on_each_cpu, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

#[per_cpu]
static L: LocalLock<u32> = LocalLock::new(0);

fn main() {
    let guard = PreemptGuard::new();
    let n = N.local(&guard);
    n.inc();
    drop(guard);

    // Values may leave a scope, and a plain reference may go to another thread.
    assert!(PreemptGuard::scope(|guard| N.local(guard).inc_return()) > 0);
    let guard = IrqGuard::new();
    let plain: &Local<u64> = &N.local(&guard);
    thread::scope(|scope| {
        scope.spawn(|| plain.read());
        scope.spawn(|| N.local(&PreemptGuard::new()).inc());
    });

    C.borrow(&guard).set(1);
    *L.local(&guard).lock() += C.get();
    on_each_cpu(|guard| C.borrow(guard).set(0)).unwrap();
    assert_eq!(cpus().map(|cpu| N.remote(cpu).read()).sum::<u64>(), 3);
}
