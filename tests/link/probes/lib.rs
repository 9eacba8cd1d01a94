//! One function for each fast path, for `cargo xtask asm` to disassemble.

#![no_std]

use percpu_runtime::{
    Counter, IrqGuard, Local, LocalRef, LocalStack, PreemptGuard, define_counter, define_per_cpu,
    field,
};

define_per_cpu! {
    static N: Local<u64> = Local::new(0);
    // With `N`, the compiler could merge two probes.
    static GUARDED: Local<u64> = Local::new(0);
    static NEAR_AND_FAR: [(Local<u8>, Local<u64>); 10_000] = [const { (Local::new(0), Local::new(0)) }; 10_000];
    static CURRENT: Local<*mut u8> = Local::new(core::ptr::null_mut());
    static STACK: LocalStack<usize, 32> = LocalStack::new();
    static ASSUMED: Local<u64> = Local::new(0);
}
define_counter!(static BATCHED: Counter = Counter::new(32));

type Handle<'g> = LocalRef<'g, Local<u64>>;

macro_rules! probes {
    ($(fn $name:ident($($argument:ident: $ty:ty),*) $(-> $result:ty)? { $body:expr })*) => {$(
        #[inline(never)]
        #[unsafe(no_mangle)]
        pub fn $name($($argument: $ty),*) $(-> $result)? {
            $body
        }
    )*};
}

probes! {
    fn this_cpu_add(value: u64) { N.this_cpu_add(value) }
    fn this_cpu_inc() { N.this_cpu_inc() }
    fn this_cpu_read() -> u64 { N.this_cpu_read() }
    fn this_cpu_write(value: u64) { N.this_cpu_write(value) }
    fn this_cpu_inc_field() { field!(NEAR_AND_FAR[9000].1).this_cpu_inc() }
    fn this_cpu_read_pointer() -> *mut u8 { CURRENT.this_cpu_read() }
    fn counter_inc() { BATCHED.inc() }
    fn stack_push(item: usize) -> bool { STACK.this_cpu_push(item).is_ok() }
    fn stack_pop() -> Option<usize> { STACK.this_cpu_pop() }
    fn other_add_return(value: u64) -> u64 { N.this_cpu_add_return(value) }
    fn other_xchg(value: u64) -> u64 { N.this_cpu_xchg(value) }
    fn other_cmpxchg(old: u64, new: u64) -> u64 { N.this_cpu_cmpxchg(old, new) }
    fn other_or_byte(mask: u8) { field!(NEAR_AND_FAR[1].0).this_cpu_or(mask) }
    fn other_handle_xchg(n: Handle, value: u64) -> u64 { n.xchg(value) }
    fn other_handle_add_unless(n: Handle, value: u64) -> bool { n.add_unless(value, 7) }
    fn other_handle_dec_and_test(n: Handle) -> bool { n.dec_and_test() }
    fn handle_add(n: Handle, value: u64) { n.add(value) }
    fn handle_sub(n: Handle, value: u64) { n.sub(value) }
    fn handle_inc(n: Handle) { n.inc() }
    fn handle_and(n: Handle, mask: u64) { n.and(mask) }
    fn handle_set(n: Handle, value: u64) { n.set(value) }
    fn guard_take() -> PreemptGuard { PreemptGuard::new() }
    fn guard_drop(guard: PreemptGuard) { drop(guard) }
    fn guard_inc() { GUARDED.local(&PreemptGuard::new()).inc() }
    fn assumed_inc() { ASSUMED.local(&*unsafe { IrqGuard::assume() }).inc() }
}

#[cfg(not(target_os = "none"))]
probes! {
    fn box_inc(boxed: &percpu_runtime::PerCpuBox<Local<u64>>) { boxed.this_cpu_inc() }
    fn loop_of_increments() { (0..4096).for_each(|_| N.this_cpu_inc()) }
    fn loop_of_guards() { (0..4096).for_each(|_| GUARDED.local(&PreemptGuard::new()).inc()) }
}
