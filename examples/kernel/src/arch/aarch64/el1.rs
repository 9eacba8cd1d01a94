//! What differs at EL1.

use aarch64_cpu::registers::*;
pub use aarch64_cpu::registers::{ELR_EL1 as ELR, ESR_EL1 as ESR, VBAR_EL1 as VBAR};
pub use smccc::Hvc as Firmware;

pub const NUMBER: u8 = 1;
/// The bits that each block of the page table needs.
pub const BLOCK: u64 = 0x401;

pub fn configure(table: u64, attributes: u64) {
    MAIR_EL1.set(attributes);
    TCR_EL1.write(TCR_EL1::T0SZ.val(32) + TCR_EL1::EPD1::DisableTTBR1Walks);
    TTBR0_EL1.set_baddr(table);
}

pub fn translate() {
    SCTLR_EL1.modify(SCTLR_EL1::M::Enable + SCTLR_EL1::C::Cacheable + SCTLR_EL1::I::Cacheable);
}
