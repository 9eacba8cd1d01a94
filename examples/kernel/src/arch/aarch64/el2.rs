//! What differs at EL2, where a hypervisor runs.

use aarch64_cpu::registers::*;
pub use aarch64_cpu::registers::{ELR_EL2 as ELR, ESR_EL2 as ESR, VBAR_EL2 as VBAR};
pub use smccc::Smc as Firmware;

pub const NUMBER: u8 = 2;
/// The bits that each block of the page table needs.
pub const BLOCK: u64 = 0x441;

pub fn configure(table: u64, attributes: u64) {
    // Interrupts would otherwise wait for EL1.
    HCR_EL2.modify(HCR_EL2::IMO::SET);
    CNTVOFF_EL2.set(0);
    MAIR_EL2.set(attributes);
    TCR_EL2.write(TCR_EL2::T0SZ.val(32));
    TTBR0_EL2.set_baddr(table);
}

pub fn translate() {
    SCTLR_EL2.modify(SCTLR_EL2::M::Enable + SCTLR_EL2::C::Cacheable + SCTLR_EL2::I::Cacheable);
}
