//! Flags, pointers and floats, updates by function, and access with no guard of the library's.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use bytemuck::Zeroable;
use percpu_runtime::{
    IrqGuard, Local, Number, PerCpu, PerCpuBox, PreemptGuard, Storage, cpus, define_per_cpu, field,
    kernel,
};
use percpu_tests::{idle, on_both_backends, panic_message, stay_on_one_cpu, stress, while_held};

struct Mixed {
    flag: Local<bool>,
    neighbour: Local<u8>,
    pointer: Local<*mut u32>,
}

impl Mixed {
    const fn new() -> Self {
        Self {
            flag: Local::new(false),
            neighbour: Local::new(7),
            pointer: Local::new(ptr::null_mut()),
        }
    }
}

fn exchanges_each_field(mixed: &PerCpu<Mixed, impl Storage + ?Sized>) {
    let (flag, pointer) = (field!(mixed.flag), field!(mixed.pointer));
    let (guard, mut target) = (PreemptGuard::new(), 5);
    assert_eq!([flag.this_cpu_xchg(true), flag.this_cpu_cmpxchg(false, false)], [false, true]);
    assert!(flag.local(&guard).cmpxchg(true, false) && !flag.this_cpu_read());
    assert_eq!(field!(mixed.neighbour).this_cpu_read(), 7);

    assert!(pointer.this_cpu_cmpxchg(ptr::null_mut(), &raw mut target).is_null());
    // SAFETY: it leads to `target`. Miri checks that it has kept its provenance.
    unsafe { *pointer.local(&guard).xchg(ptr::null_mut()) += 1 };
    assert_eq!((target, pointer.this_cpu_read()), (6, ptr::null_mut()));
}

#[test]
fn flags_and_pointers_are_exchanged_in_statics_and_boxes() {
    define_per_cpu!(static FIXED: Mixed = Mixed::new());
    on_both_backends(|| {
        exchanges_each_field(&FIXED);
        exchanges_each_field(&PerCpuBox::new(|_| Mixed::new()));
    });
}

#[test]
fn floats_and_updates_lose_nothing() {
    define_per_cpu! {
        static HALVES: Local<f64> = Local::new(0.0);
        static BY_UPDATE: Local<u64> = Local::new(0);
    }
    on_both_backends(|| {
        let step = |_| {
            HALVES.this_cpu_add(0.75);
            HALVES.local(&PreemptGuard::new()).sub(0.25);
            BY_UPDATE.this_cpu_update(|old| old + 1);
            1
        };
        let counted = stress(8, step, idle);
        assert_eq!((HALVES.sum(), BY_UPDATE.sum()), (counted as f64 / 2.0, counted));
    });
}

#[test]
fn max_and_min_compare_as_their_type_does() {
    fn marks<N: Number + Copy>(start: N, values: [N; 3]) -> [N; 2]
    where
        Local<N>: Zeroable,
    {
        let (pair, _one_cpu) = (PerCpuBox::<[Local<N>; 2]>::zeroed(), PreemptGuard::new());
        (0..2).for_each(|i| field!(pair[i]).this_cpu_write(start));
        for value in values {
            field!(pair[0]).this_cpu_min(value);
            field!(pair[1]).this_cpu_max(value);
        }
        [0, 1].map(|i| field!(pair[i]).this_cpu_read())
    }
    assert_eq!(marks(100u8, [200, 3, 50]), [3, 200]);
    assert_eq!(marks(0i8, [-100, 100, -1]), [-100, 100]);
    assert_eq!(marks(-5i32, [-5, -9, -7]), [-9, -5]);
    assert_eq!(marks(1u64, [u64::MAX, 1 << 63, 2]), [1, u64::MAX]);
    assert_eq!(marks(0isize, [isize::MAX, isize::MIN, 0]), [isize::MIN, isize::MAX]);
    assert_eq!(marks(-1.0f64, [-2.5, -0.5, -2.0]), [-2.5, -0.5]);
    assert_eq!(marks(1.0f32, [2.0, f32::NAN, 0.5]), [0.5, 2.0]);
}

#[test]
fn marks_never_go_back() {
    define_per_cpu! {
        static HIGH: Local<i64> = Local::new(0);
        static LOW: Local<i64> = Local::new(0);
    }
    on_both_backends(|| {
        let tickets = AtomicI64::new(1);
        let step = |_| {
            let ticket = tickets.fetch_add(1, Relaxed);
            HIGH.this_cpu_max(ticket);
            LOW.this_cpu_min(-ticket);
            assert!(HIGH.iter().any(|high| high.read() >= ticket));
            assert!(LOW.iter().any(|low| low.read() <= -ticket));
            1
        };
        let last = stress(8, step, idle).cast_signed();
        assert_eq!(HIGH.iter().map(Local::read).max(), Some(last));
        assert_eq!(LOW.iter().map(Local::read).min(), Some(-last));
    });
}

#[test]
fn constant_pointers_are_exchanged_as_mutable_ones_are() {
    define_per_cpu!(static CURRENT: Local<*const u32> = Local::new(ptr::null()));
    let (guard, target) = (PreemptGuard::new(), 5);
    assert!(CURRENT.this_cpu_cmpxchg(ptr::null(), &raw const target).is_null());
    assert_eq!(CURRENT.remote(guard.cpu()).read(), &raw const target);
    // SAFETY: it leads to `target`. Miri checks that it has kept its provenance.
    assert_eq!(unsafe { *CURRENT.local(&guard).xchg(ptr::null()) }, 5);
    assert!(CURRENT.this_cpu_read().is_null());
}

#[test]
fn not_a_number_does_not_make_an_add_spin() {
    define_per_cpu!(static SPOILT: Local<f32> = Local::new(f32::NAN));
    SPOILT.this_cpu_add(1.0);
    assert!(SPOILT.sum().is_nan());
}

#[test]
fn xor_flips_only_its_bits() {
    define_per_cpu!(static BITS: Local<u16> = Local::new(0b1100));
    let guard = PreemptGuard::new();
    BITS.this_cpu_xor(0b0110);
    BITS.local(&guard).xor(0x8001);
    assert_eq!(BITS.this_cpu_read(), 0x800b);
}

#[test]
fn pointers_and_assumed_guards_lead_to_the_owners_copy() {
    define_per_cpu!(static DEPTH: Cell<u8> = Cell::new(1));
    on_both_backends(|| {
        // SAFETY: in a process it takes a real guard.
        let guard = unsafe { IrqGuard::assume() };
        assert!(ptr::eq(DEPTH.this_cpu_ptr(), DEPTH.borrow(&guard)));
        let same = cpus().filter(|&cpu| DEPTH.per_cpu_ptr(cpu) == DEPTH.this_cpu_ptr());
        assert!(same.eq([guard.cpu()]));
        assert!(panic_message(kernel::check_switch).contains("drop each guard"));
        drop(guard);
        kernel::check_switch();
    });
}

#[test]
fn trying_for_a_guard_makes_no_area() {
    on_both_backends(|| {
        let is_pinned = stay_on_one_cpu();
        let areas = cpus().count();
        let taken = while_held(|held| {
            IrqGuard::try_new().inspect(|guard| assert_ne!(guard.cpu(), held)).is_some()
        });
        assert!(!(is_pinned && taken));
        assert!(PreemptGuard::try_new().is_some() && cpus().count() == areas);
    });
}
