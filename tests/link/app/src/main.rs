//! Checks that linking has dropped, merged, moved and folded nothing. Prints the backend.

use std::{ptr, thread};

use percpu_runtime::{
    Local, PerCpuBox, PreemptGuard, backend, cpus, define_per_cpu, field, on_each_cpu, variables,
};

#[repr(align(4096))]
struct Page(u8);

define_per_cpu! {
    static BYTE: u8 = 1;
    static PAGE: Page = Page(2);
    static TWIN_A: Local<u64> = Local::new(0);
    static TWIN_B: Local<u64> = Local::new(0);
    static NEVER_WRITTEN: Local<u64> = Local::new(3);
    static NEVER_USED: u8 = 4;
    static EMPTY: () = ();
    static FAR: ([u8; 70_000], Local<u64>, [u8; 70_000]) = ([0; _], Local::new(0), [0; _]);
    static POINTER: &str = "relocated";
}

// These differ only in their variable, and must not be folded.
#[inline(never)]
fn count_a() {
    TWIN_A.this_cpu_inc();
}

#[inline(never)]
fn count_b() {
    TWIN_B.this_cpu_inc();
}

fn main() {
    let rounds: u64 = std::env::args().nth(1).map_or(200_000, |rounds| rounds.parse().unwrap());
    let boxed = PerCpuBox::<Local<u64>>::default();
    let work = || {
        for _ in 0..rounds {
            count_a();
            count_b();
            count_b();
            boxed.this_cpu_inc();
            let guard = PreemptGuard::new();
            let far = field!(FAR.1).local(&guard);
            far.set(far.read() + 1);
        }
    };
    thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(work))));
    let sums = [TWIN_A.sum(), TWIN_B.sum() / 2, boxed.sum(), field!(FAR.1).sum()];
    assert_eq!(sums, [8 * rounds; 4]);

    on_each_cpu(|guard| {
        assert_eq!((*BYTE.local(guard), PAGE.local(guard).0, *EMPTY.local(guard)), (1, 2, ()));
        assert_eq!(*POINTER.local(guard), "relocated");
        assert_eq!(std::hint::black_box(ptr::from_ref(&*PAGE.local(guard))).addr() % 4096, 0);
    })
    .unwrap();
    assert_eq!(NEVER_WRITTEN.sum(), 3 * cpus().count() as u64);
    assert_eq!((dependency::count_inlined(), dependency::count_generic::<u16>()), (1, 2));
    assert_eq!((variables().count(), dependency::BATCHED.sum()), (12, 0));
    assert!(percpu_runtime::kernel::area_layout().size() < 160_000);
    println!("{}", backend());
}
