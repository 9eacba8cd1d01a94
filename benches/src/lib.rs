//! Operations that are each a function of a library crate, as at a real call site.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
#![allow(missing_docs, reason = "each function is its one line")]

pub mod bare_rseq;
pub mod figures;

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use percpu_runtime::{
    Counter, Local, LocalLock, LocalStack, PerCpuBox, PreemptGuard, define_counter, define_per_cpu,
};

define_per_cpu! {
    static COUNT: Local<u64> = Local::new(0);
    static STACK: LocalStack<usize, 14> = LocalStack::new();
    static LIST: LocalLock<Vec<usize>> = LocalLock::new(Vec::new());
}
define_counter!(static BATCHED: Counter = Counter::new(1024));
thread_local!(static OWN_COUNT: Cell<u64> = const { Cell::new(0) });
static SHARED: AtomicU64 = AtomicU64::new(0);

pub type Boxed = PerCpuBox<Local<u64>>;

macro_rules! call_sites {
    ($(fn $name:ident($($argument:ident: $ty:ty)?) $(-> $result:ty)? $body:block)*) => {$(
        #[inline(never)]
        #[unsafe(no_mangle)]
        pub fn $name($($argument: $ty)?) $(-> $result)? $body
    )*};
}

call_sites! {
    fn called_bare() { bare_rseq::increment() }
    fn called_this_cpu_inc() { COUNT.this_cpu_inc() }
    fn called_guard_inc() { COUNT.local(&PreemptGuard::new()).inc() }
    fn called_box_inc(boxed: &Boxed) { boxed.this_cpu_inc() }
    fn called_counter_inc() { BATCHED.inc() }
    fn called_thread_local() { OWN_COUNT.set(OWN_COUNT.get() + 1) }
    fn called_shared_atomic() { SHARED.fetch_add(1, Relaxed); }

    fn called_bare_push(item: usize) { bare_rseq::push(item) }
    fn called_bare_pop() -> usize { bare_rseq::pop() }
    fn called_push(item: usize) { _ = STACK.this_cpu_push(item) }
    fn called_pop() -> usize { STACK.this_cpu_pop().unwrap_or(0) }
    fn called_locked_push(item: usize) { LIST.local(&PreemptGuard::new()).lock().push(item) }
    fn called_locked_pop() -> usize { LIST.local(&PreemptGuard::new()).lock().pop().unwrap_or(0) }
}

/// What a request handler does between two counts. The compiler can keep nothing across it.
#[inline(never)]
fn unrelated_call() {
    black_box(());
}

/// A function with 32 copies of the body, each after an unrelated call. Each has its own statics.
macro_rules! request_handler {
    ($name:ident, $body:block) => {
        request_handler!(@ $name, $body, . . . . . . . . . . . . . . . . . . . . . . . . . . . . . . . .);
    };
    (@ $name:ident, $body:block, $($each:tt)+) => {
        #[inline(never)]
        pub fn $name() {
            $(
                let _ = stringify!($each);
                unrelated_call();
                $body
            )+
        }
    };
}

request_handler!(request_with_no_counts, {});
request_handler!(request_with_locals, {
    define_per_cpu!(static EVENTS: Local<u64> = Local::new(0));
    EVENTS.this_cpu_inc();
});
request_handler!(request_with_counters, {
    define_counter!(static EVENTS: Counter = Counter::new(1024));
    EVENTS.inc();
});
request_handler!(request_with_atomics, {
    static EVENTS: AtomicU64 = AtomicU64::new(0);
    EVENTS.fetch_add(1, Relaxed);
});
