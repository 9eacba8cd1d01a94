//! A kernel that keeps its base register. The machine panics if the library writes that.

use percpu_runtime::kernel::{self, Architecture, StartError};
use percpu_runtime::{CpuId, Local, online_cpus, per_cpu};
use percpu_tests::in_child;

use crate::COUNT;
use crate::machine::{self, DISTANCE, Threads, as_cpu, boot};

#[test]
fn area_at_another_distance_is_an_error_that_changes_nothing() {
    let body = || {
        boot(2);
        as_cpu(0, || COUNT.this_cpu_add(1));
        for found in [0, -64, DISTANCE + 8] {
            machine::set_register(machine::area(1).wrapping_offset(-found));
            // SAFETY: interrupts are masked.
            let error = unsafe { kernel::start_cpu(1) }.unwrap_err();
            assert_eq!(error, StartError::DistanceDiffers { expected: DISTANCE, found });
            assert!(error.to_string().contains(&format!("{found} bytes from its base register")));
            assert!(!kernel::is_started() && online_cpus().count() == 0);
        }
        as_cpu(1, || COUNT.this_cpu_add(2));
        assert!(COUNT.iter().map(Local::read).eq([1, 2]));
    };
    in_child(&[], body).passed();
}

#[test]
fn area_may_lie_below_the_register() {
    let body = || {
        boot(1);
        let cpu = CpuId::from_index(0).unwrap();
        assert!(kernel::base(cpu).is_null());
        machine::set_register(machine::area(0).wrapping_add(1 << 20));
        // SAFETY: interrupts are masked.
        unsafe { kernel::start_cpu(0) }.unwrap();
        COUNT.this_cpu_add(3);
        assert_eq!((COUNT.remote(cpu).read(), kernel::base(cpu)), (3, Threads::base()));
    };
    in_child(&[], body).passed();
}

#[test]
fn offset_counts_from_the_start_of_the_area() {
    #[per_cpu(offset = 24)]
    static PLACED: Local<u64> = Local::new(0);
    let body = || {
        boot(2);
        for cpu in 0..2 {
            let (copy, register) = as_cpu(cpu, || (PLACED.this_cpu_ptr().addr(), Threads::base()));
            assert_eq!(copy, register.wrapping_offset(DISTANCE + 24).addr());
        }
    };
    in_child(&[], body).passed();
}
