//! QEMU's `virt` machine, at EL1 or EL2, with a GICv2.

#[cfg_attr(percpu_arch = "el2", path = "el2.rs")]
#[cfg_attr(not(percpu_arch = "el2"), path = "el1.rs")]
mod level;

use core::arch::global_asm;
use core::fmt::{self, Write};
use core::ptr::{self, NonNull};
use core::time::Duration;

use aarch64_cpu::asm::barrier;
pub use aarch64_cpu::asm::wfi as wait_for_interrupt;
use aarch64_cpu::registers::*;
use arm_gic::gicv2::{GicV2, SgiTarget, SgiTargetListFilter};
use arm_gic::{IntId, InterruptGroup};
use arm_pl011_uart::{Uart, UniqueMmioPointer};
use level::{ELR, ESR, Firmware, VBAR};
use smccc::psci;
use spin::LazyLock;
use spin::mutex::SpinMutex;

use crate::{Interrupt, smp};

global_asm!(
    include_str!("boot.s"),
    cpu_main = sym crate::cpu_main,
    next_stack = sym smp::NEXT_STACK,
    scheduler_stack = sym crate::scheduler::SCHEDULER_STACK,
    stack_offset = const crate::scheduler::STACK_OFFSET,
    enable_mmu = sym enable_mmu,
    on_irq = sym on_irq,
    on_fault = sym on_fault,
    level = const level::NUMBER,
);

unsafe extern "C" {
    static vectors: u8;
    fn _start();
}

pub const HARDWARE_IDS: [u64; smp::CPUS] = [0, 1, 2, 3];

const TIMER: IntId = IntId::ppi(11);
const IPI: IntId = IntId::sgi(1);

/// Each CPU sees its own interface at the same address. It is locked only with interrupts masked.
static GIC: LazyLock<SpinMutex<GicV2>> = LazyLock::new(|| {
    // SAFETY: these are the machine's addresses, and this is the only driver.
    SpinMutex::new(unsafe { GicV2::new(0x0800_0000 as _, 0x0801_0000 as _) })
});

/// Maps the first gigabyte to itself as devices, and the second as memory.
extern "C" fn enable_mmu() {
    #[repr(align(4096))]
    struct Table([u64; 4]);
    static TABLE: Table = Table([level::BLOCK, level::BLOCK | 0x4000_0304, 0, 0]);
    /// The first attribute is for devices, and the second for write-back memory.
    const ATTRIBUTES: u64 = 0xff00;

    level::configure(TABLE.0.as_ptr() as u64, ATTRIBUTES);
    barrier::isb(barrier::SY);
    level::translate();
    barrier::isb(barrier::SY);
}

pub fn init_cpu() {
    VBAR.set(&raw const vectors as u64);
    let mut gic = GIC.lock();
    gic.setup();
    gic.enable_interrupt(TIMER, true).unwrap();
    gic.enable_interrupt(IPI, true).unwrap();
    set_timer();
    CNTV_CTL_EL0.write(CNTV_CTL_EL0::ENABLE::SET);
}

fn set_timer() {
    CNTV_TVAL_EL0.set(CNTFRQ_EL0.get() / 1000);
}

extern "C" fn on_irq() {
    let Some(id) = GIC.lock().get_and_acknowledge_interrupt(InterruptGroup::Group0) else { return };
    if id == TIMER {
        set_timer();
    }
    GIC.lock().end_interrupt(id, InterruptGroup::Group0);
    crate::on_interrupt(if id == TIMER { Interrupt::Timer } else { Interrupt::Ipi });
}

extern "C" fn on_fault() {
    panic!("a processor fault: syndrome {:#x} at {:#x}", ESR.get(), ELR.get());
}

pub fn hardware_id() -> u64 {
    MPIDR_EL1.get() & 0xff_ffff
}

pub fn send_ipi(hardware_id: u64) {
    let target_list_filter = SgiTargetListFilter::CPUTargetList;
    let target = SgiTarget::List { target_list_filter, target_list: 1 << hardware_id };
    barrier::dsb(barrier::ISHST);
    percpu_runtime::IrqGuard::scope(|_| GIC.lock().send_sgi(IPI, target));
}

pub fn power_on_cpu(hardware_id: u64) {
    barrier::dsb(barrier::SY);
    // A CPU that has just left the library may not be off yet.
    smp::wait_until(|| {
        psci::cpu_on::<Firmware>(hardware_id, _start as *const () as u64, 0).is_ok()
    });
}

pub fn power_off_cpu() -> ! {
    CNTV_CTL_EL0.write(CNTV_CTL_EL0::ENABLE::CLEAR);
    panic!("the CPU stayed on: {:?}", psci::cpu_off::<Firmware>());
}

pub fn power_off() -> ! {
    loop {
        let _ = psci::system_off::<Firmware>();
    }
}

pub fn mask_interrupts() {
    DAIF.modify(DAIF::I::Masked);
    core::sync::atomic::compiler_fence(core::sync::atomic::Ordering::SeqCst);
}

/// # Safety
///
/// No `IrqGuard` lives.
pub unsafe fn unmask_interrupts() {
    core::sync::atomic::compiler_fence(core::sync::atomic::Ordering::SeqCst);
    DAIF.modify(DAIF::I::Unmasked);
}

/// x19 to x30.
pub type Frame = [usize; 12];

pub fn first_frame(entry: extern "C" fn() -> !) -> Frame {
    [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, entry as usize]
}

pub fn now() -> Duration {
    Duration::from_millis(CNTVCT_EL0.get() / (CNTFRQ_EL0.get() / 1000))
}

pub fn write_console(text: fmt::Arguments<'_>) {
    let registers = NonNull::new(ptr::with_exposed_provenance_mut(0x0900_0000)).unwrap();
    // SAFETY: this is the machine's PL011, and the caller has it to itself.
    let _ = Uart::new(unsafe { UniqueMmioPointer::new(registers) }).write_fmt(text);
}
