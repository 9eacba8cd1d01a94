//! CPUs that come late, stop, or are used too early.

use std::sync::{Barrier, OnceLock};
use std::thread;

use percpu_runtime::kernel::{self, AreaPool, MAX_CPUS, StartError};
use percpu_runtime::{
    Backend, CpuId, IrqGuard, Local, PerCpuBox, PreemptGuard, backend, cpus, on_each_cpu,
    online_cpus, per_cpu,
};
use percpu_tests::{in_child, panic_message};

use crate::COUNT;
use crate::machine::{self, as_cpu, boot, memory};

#[test]
fn bad_start_up_is_an_error_that_changes_nothing() {
    let body = || {
        let (size, align) = (kernel::area_layout().size(), kernel::area_layout().align());
        // SAFETY: each piece of memory is new, and this thread is the only CPU.
        unsafe {
            let add = |first, ids: &[u64], offset, len| {
                kernel::add_areas(first, ids, memory(offset, len))
            };
            assert_eq!(
                add(0, &[1, 2], 0, size),
                Err(StartError::TooSmall { needed: 2 * size, given: size })
            );
            assert_eq!(add(0, &[1], 8, size), Err(StartError::Misaligned { needed: align }));
            assert_eq!(
                add(MAX_CPUS - 1, &[1, 2], 0, 2 * size),
                Err(StartError::IndexOutOfRange(MAX_CPUS))
            );
            assert_eq!(add(0, &[1, 1], 0, 2 * size), Err(StartError::HardwareIdTaken(1)));
            assert_eq!((cpus().count(), backend()), (0, Backend::BareMetal));

            add(0, &[0x10, u64::MAX], 0, 2 * size).unwrap();
            assert_eq!(add(1, &[3], 0, size), Err(StartError::IndexTaken(1)));
            assert_eq!(add(2, &[0x10], 0, size), Err(StartError::HardwareIdTaken(0x10)));
            let ids: Vec<_> = cpus().map(|cpu| (cpu.index(), kernel::hardware_id(cpu))).collect();
            assert_eq!(ids, [(0, 0x10), (1, u64::MAX)]);

            assert_eq!(machine::start_cpu(2), Err(StartError::NoArea(2)));
            assert_eq!(machine::start_cpu(MAX_CPUS), Err(StartError::IndexOutOfRange(MAX_CPUS)));
            assert_eq!(kernel::stop_cpu(), Err(StartError::NotStarted));
            machine::start_cpu(0).unwrap();
            assert_eq!(machine::start_cpu(1), Err(StartError::AlreadyStarted(0)));
            let twice = thread::spawn(|| machine::start_cpu(0)).join().unwrap();
            assert_eq!(twice, Err(StartError::AlreadyStarted(0)));
            assert_eq!(PreemptGuard::scope(|_| kernel::stop_cpu()), Err(StartError::GuardHeld));
            assert_eq!(online_cpus().count(), 1);
        }
    };
    in_child(&[], body).passed();
}

#[test]
fn use_before_start_up_panics_and_spares_the_template() {
    #[per_cpu(lazy)]
    static LAZY: Local<u8> = Local::new(1);
    let body = || {
        assert!(!kernel::is_started());
        boot(2);
        let uses: &[fn()] = &[
            || COUNT.this_cpu_inc(),
            || _ = COUNT.this_cpu_ptr(),
            || _ = IrqGuard::new(),
            #[cfg(not(percpu_preempt = "kernel"))]
            || _ = kernel::may_preempt(),
            || _ = LAZY.sum(),
            kernel::check_switch,
            kernel::mask_interrupts,
            #[cfg(not(percpu_preempt = "kernel"))]
            kernel::request_reschedule,
            #[cfg(not(percpu_preempt = "kernel"))]
            || _ = kernel::take_reschedule_request(),
        ];
        for early_use in uses {
            assert!(panic_message(early_use).contains("call `kernel::start_cpu`"));
        }
        #[cfg(percpu_preempt = "kernel")]
        assert!(kernel::may_preempt(), "the kernel's own count answers");
        assert_eq!(COUNT.sum(), 0);
    };
    in_child(&[], body).passed();
}

#[test]
fn image_range_holds_the_statics_and_their_registry() {
    unsafe extern "C" {
        static __start_percpu_template: u8;
        static __stop_percpu_template: u8;
        static __start_linkme_PERCPU_VARIABLES: u8;
        static __stop_linkme_PERCPU_VARIABLES: u8;
    }
    let template = (&raw const __start_percpu_template, &raw const __stop_percpu_template);
    let registry =
        (&raw const __start_linkme_PERCPU_VARIABLES, &raw const __stop_linkme_PERCPU_VARIABLES);
    let (start, end) = (template.0.min(registry.0), template.1.max(registry.1));
    let range = kernel::image_range();
    assert_eq!(range.start, start.addr());
    // The last static's padding need not be inside.
    assert!(end.addr() - range.end < kernel::area_layout().align());
}

#[test]
fn pool_that_is_too_small_gives_the_size_that_is_needed() {
    static POOL: AreaPool<{ 16 << 10 }> = AreaPool::new();
    let body = || {
        let size = kernel::area_layout().size();
        POOL.add_areas(0, &[0]).unwrap();
        let too_small = StartError::TooSmall { needed: 200 * size, given: 16 << 10 };
        assert_eq!(POOL.add_areas(1, &Vec::from_iter(1..200)), Err(too_small));
        POOL.add_areas(1, &[1]).unwrap();
        (0..2).for_each(|cpu| as_cpu(cpu, || COUNT.this_cpu_add(cpu as u64 + 1)));
        assert!(COUNT.iter().map(Local::read).eq([1, 2]));
    };
    in_child(&[], body).passed();
}

#[test]
fn only_a_call_to_another_cpu_needs_interrupts_and_a_clock() {
    static POOL: AreaPool<{ 16 << 10 }> = AreaPool::new();
    let finished = in_child(&[], || {
        POOL.add_areas(0, &[0, 1]).unwrap();
        as_cpu(0, || {
            on_each_cpu(|_| eprintln!("alone")).unwrap();
            thread::spawn(|| as_cpu(1, || on_each_cpu(|_| {}))).join()
        })
        .unwrap_err();
    });
    assert!(
        finished.stderr.starts_with("alone") && finished.stderr.contains("register_cross_calls")
    );
}

#[test]
#[cfg_attr(percpu_base = "kernel", ignore = "it waits where the library clears the register")]
fn cpu_that_restarts_around_a_call_owes_nothing() {
    static STEP: Barrier = Barrier::new(2);
    let body = || {
        boot(2);
        // SAFETY: interrupts are masked, and the CPU does nothing in between.
        let restart = || unsafe {
            machine::start_cpu(1).unwrap();
            STEP.wait();
            // The call is posted after the CPU's last look at its mailbox.
            machine::IN_STOP.set(|| (0..2).for_each(|_| _ = STEP.wait()));
            kernel::stop_cpu().unwrap();
            machine::IN_STOP.set(|| {});
            machine::start_cpu(1).unwrap();
            STEP.wait();
        };
        thread::spawn(restart);
        (0..2).for_each(|_| _ = STEP.wait());
        machine::IN_SEND.set(|| (0..2).for_each(|_| _ = STEP.wait()));
        assert_eq!(as_cpu(0, || on_each_cpu(|_| COUNT.this_cpu_inc())), Ok(()));
        assert_eq!(COUNT.sum(), 1);
    };
    in_child(&[], body).passed();
}

#[test]
fn racing_first_uses_of_a_box_may_sleep_but_recursion_is_caught() {
    static BOTH_ARE_INSIDE: Barrier = Barrier::new(2);
    static OWN: OnceLock<PerCpuBox<u8>> = OnceLock::new();
    let body = || {
        boot(1);
        let may_sleep = |cpu: CpuId| {
            let may_sleep = kernel::may_preempt();
            if cpu.index() == 1 {
                BOTH_ARE_INSIDE.wait();
                assert!(may_sleep);
            }
        };
        let recursive = |cpu| OWN.get().map_or(0, |own| *own.remote(cpu));
        let (racing, own) = as_cpu(0, || {
            (PerCpuBox::new(may_sleep), OWN.get_or_init(|| PerCpuBox::new(recursive)))
        });
        machine::add_cpu(1);
        let (late, racing) = (CpuId::from_index(1).unwrap(), &racing);
        thread::scope(|scope| {
            for cpu in 0..2 {
                scope.spawn(move || as_cpu(cpu, || *racing.remote(late)));
            }
        });
        assert!(as_cpu(0, || panic_message(|| *own.remote(late))).contains("re-entered"));
    };
    in_child(&[], body).passed();
}
