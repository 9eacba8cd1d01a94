//! A PC, with each local APIC in xAPIC mode.

use core::arch::global_asm;
use core::arch::x86_64::_rdtsc;
use core::fmt;
use core::time::Duration;

use spin::LazyLock;
use uart_16550::Uart16550;
use x2apic::lapic::{IpiAllShorthand, LocalApic, LocalApicBuilder};
use x86_64::VirtAddr;
use x86_64::instructions::interrupts::without_interrupts;
use x86_64::instructions::port::Port;
pub use x86_64::instructions::{hlt as wait_for_interrupt, interrupts::disable as mask_interrupts};
use x86_64::structures::idt::InterruptDescriptorTable;

use crate::{Interrupt, smp};

global_asm!(
    include_str!("boot.s"),
    cpu_main = sym crate::cpu_main,
    next_stack = sym smp::NEXT_STACK,
    scheduler_stack = sym crate::scheduler::SCHEDULER_STACK,
    stack_offset = const crate::scheduler::STACK_OFFSET,
    on_timer = sym on_timer,
    on_ipi = sym on_ipi,
    on_nmi = sym on_nmi,
    options(att_syntax),
);

unsafe extern "C" {
    static trampoline: u8;
    static trampoline_end: u8;
    fn timer_entry();
    fn ipi_entry();
    fn nmi_entry();
}

/// An xAPIC keeps its id in the top byte.
pub const HARDWARE_IDS: [u64; smp::CPUS] = [0, 1 << 24, 2 << 24, 3 << 24];

const TIMER_VECTOR: u8 = 32;
const IPI_VECTOR: u8 = 33;
const TRAMPOLINE_PAGE: u8 = 8;

/// Uses this CPU's APIC, which a handler must not do in the middle.
fn with_apic<R>(f: impl FnOnce(&mut LocalApic) -> R) -> R {
    let mut builder = LocalApicBuilder::new();
    builder.set_xapic_base(0xfee0_0000).timer_vector(TIMER_VECTOR.into()).timer_initial(1_000_000);
    without_interrupts(|| f(&mut builder.error_vector(0xfe).spurious_vector(0xff).build().unwrap()))
}

pub fn init_cpu() {
    static IDT: LazyLock<InterruptDescriptorTable> = LazyLock::new(|| {
        let address = |entry: unsafe extern "C" fn()| VirtAddr::from_ptr(entry as *const ());
        let mut idt = InterruptDescriptorTable::new();
        // SAFETY: each entry saves what its handler may change, or never returns.
        unsafe {
            idt[TIMER_VECTOR].set_handler_addr(address(timer_entry));
            idt[IPI_VECTOR].set_handler_addr(address(ipi_entry));
            idt.non_maskable_interrupt.set_handler_addr(address(nmi_entry));
            // A fault that has no entry becomes this one.
            idt.double_fault.set_handler_addr(address(on_fault));
        }
        idt
    });
    IDT.load();
    // SAFETY: the ports mask the legacy interrupt controllers. The APIC's vectors have entries.
    with_apic(|apic| unsafe {
        Port::new(0x21).write(0xffu8);
        Port::new(0xa1).write(0xffu8);
        apic.enable();
    });
}

fn acknowledge_and_handle(interrupt: Interrupt) {
    // SAFETY: an interrupt is in service.
    with_apic(|apic| unsafe { apic.end_of_interrupt() });
    crate::on_interrupt(interrupt);
}

extern "C" fn on_timer() {
    acknowledge_and_handle(Interrupt::Timer);
}

extern "C" fn on_ipi() {
    acknowledge_and_handle(Interrupt::Ipi);
}

extern "C" fn on_nmi() {
    crate::checks::on_nmi();
}

extern "C" fn on_fault() {
    panic!("a processor fault");
}

pub fn hardware_id() -> u64 {
    // SAFETY: reading the id changes nothing.
    with_apic(|apic| unsafe { apic.id() }).into()
}

pub fn send_ipi(hardware_id: u64) {
    // SAFETY: the vector has its entry.
    with_apic(|apic| unsafe { apic.send_ipi(IPI_VECTOR, hardware_id as u32) });
}

pub fn send_nmi_to_others() {
    // SAFETY: this is called only while each CPU is started, and has its NMI entry.
    with_apic(|apic| unsafe { apic.send_nmi_all(IpiAllShorthand::AllExcludingSelf) });
}

pub fn power_on_cpu(hardware_id: u64) {
    let (start, end) = (&raw const trampoline, &raw const trampoline_end);
    let page = core::ptr::with_exposed_provenance_mut(usize::from(TRAMPOLINE_PAGE) << 12);
    // SAFETY: the page is free, and the CPU is not in use. QEMU needs no delay between the two.
    with_apic(|apic| unsafe {
        start.copy_to(page, end.addr() - start.addr());
        apic.send_init_ipi(hardware_id as u32);
        apic.send_sipi(TRAMPOLINE_PAGE, hardware_id as u32);
    });
}

pub fn power_off_cpu() -> ! {
    loop {
        wait_for_interrupt();
    }
}

pub fn power_off() -> ! {
    // SAFETY: this is the port of QEMU's `isa-debug-exit` device.
    unsafe { Port::new(0xf4).write(0u8) };
    power_off_cpu()
}

/// # Safety
///
/// No `IrqGuard` lives.
pub unsafe fn unmask_interrupts() {
    x86_64::instructions::interrupts::enable();
}

/// Six registers, the return address, and a word that aligns the stack as a call would.
pub type Frame = [usize; 8];

pub fn first_frame(entry: extern "C" fn() -> !) -> Frame {
    [0, 0, 0, 0, 0, 0, entry as usize, 0]
}

/// It takes the time-stamp counter for 4 GHz, so it runs slow if anything.
pub fn now() -> Duration {
    // SAFETY: reading the counter changes nothing.
    Duration::from_nanos(unsafe { _rdtsc() } / 4)
}

pub fn write_console(text: fmt::Arguments<'_>) {
    // SAFETY: this is the first serial port, and the caller has it to itself.
    super::serial::write(unsafe { Uart16550::new_port(0x3f8) }.unwrap(), text);
}
