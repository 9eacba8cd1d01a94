//! Operations that are each a function of a library crate, as at a real call site.

#![allow(missing_docs, reason = "each function is its one line")]

use std::arch::asm;
use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use percpu_runtime::{
    Backend, Counter, Local, LocalLock, LocalStack, PerCpuBox, PreemptGuard, define_counter,
    define_per_cpu, field,
};

use crate::{bare_rseq, padded};

define_per_cpu! {
    static COUNT: Local<u64> = Local::new(0);
    static STACK: LocalStack<usize, 14> = LocalStack::new();
    static LIST: LocalLock<Vec<usize>> = LocalLock::new(Vec::new());
}
define_counter!(static BATCHED: Counter = Counter::new(1024));
thread_local!(static OWN_COUNT: Cell<u64> = const { Cell::new(0) });
static SHARED: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));

pub type Boxed = PerCpuBox<Local<u64>>;

/// Its alignment keeps it out of the near blocks.
#[derive(Debug, Default)]
#[repr(align(256))]
pub struct Far(Local<u64>);

macro_rules! call_sites {
    ($(fn $name:ident($($argument:ident: $ty:ty)?) $(-> $result:ty)? $body:block)*) => {
        /// The functions of one executable or shared object, which has its own copy of the library.
        #[derive(Clone, Copy, Debug)]
        pub struct CallSites {
            $(pub $name: fn($($ty)?) $(-> $result)?,)*
        }

        #[unsafe(no_mangle)]
        pub static CALL_SITES: CallSites = CallSites { $($name,)* };

        $(fn $name($($argument: $ty)?) $(-> $result)? {
            start_on_a_cache_line();
            $body
        })*
    };
}

call_sites! {
    fn backend() -> Backend { percpu_runtime::backend() }
    fn leak_zeroed_box() -> &'static Boxed { Box::leak(Box::new(Boxed::zeroed())) }

    fn bare_inc() { bare_rseq::increment() }
    fn padded_inc() { padded::increment() }
    fn this_cpu_inc() { COUNT.this_cpu_inc() }
    fn guard_inc() { COUNT.local(&PreemptGuard::new()).inc() }
    fn box_inc(boxed: &Boxed) { boxed.this_cpu_inc() }
    fn far_box_inc(boxed: &PerCpuBox<Far>) { field!(boxed.0).this_cpu_inc() }
    fn counter_inc() { BATCHED.inc() }
    fn thread_local_inc() { OWN_COUNT.set(OWN_COUNT.get() + 1) }
    fn shared_inc() { SHARED.fetch_add(1, Relaxed); }

    fn bare_push(item: usize) { bare_rseq::push(item) }
    fn bare_pop() -> usize { bare_rseq::pop() }
    fn push(item: usize) { _ = STACK.this_cpu_push(item) }
    fn pop() -> usize { STACK.this_cpu_pop().unwrap_or(0) }
    fn locked_push(item: usize) { LIST.local(&PreemptGuard::new()).lock().push(item) }
    fn locked_pop() -> usize { LIST.local(&PreemptGuard::new()).lock().pop().unwrap_or(0) }
}

/// Aligns the section of the calling function, so that its time does not depend on its neighbours.
#[inline(always)]
fn start_on_a_cache_line() {
    // SAFETY: the padding comes after the function, and nothing runs it.
    unsafe {
        asm!(".subsection 1", ".balign 64", ".previous", options(nomem, nostack, preserves_flags));
    }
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
