//! Runs the accesses that ArceOS's system call entry makes, which name the TSS by its offset.

use core::arch::asm;

use axtask::AxCpuMask;

/// The address of the TSS, as the processor has it from this CPU's GDT.
fn loaded_tss() -> *const u8 {
    let (mut table, selector) = ([0u8; 10], &mut 0u16);
    // SAFETY: both instructions only store to their operands. The selector names a descriptor of
    // 16 bytes in the table.
    let descriptor = unsafe {
        asm!("sgdt [{}]", "str [{}]", in(reg) &mut table, in(reg) &mut *selector, options(nostack));
        let start = table[2..].as_ptr().cast::<*const u8>().read_unaligned();
        start.add((*selector).into()).cast::<[u8; 16]>().read()
    };
    let address = [2, 3, 4, 7, 8, 9, 10, 11].map(|position| descriptor[position]);
    core::ptr::with_exposed_provenance(usize::from_le_bytes(address))
}

pub fn check() {
    for cpu in 0..crate::CPUS {
        axtask::set_current_affinity(AxCpuMask::one_shot(cpu));
        let marker = 0xc0de_0000 + cpu;
        // SAFETY: the word is the entry's scratch space, and there are no system calls.
        let found = unsafe {
            asm!("mov gs:[offset __PERCPU_TSS + 12], {}", in(reg) marker, options(nostack));
            loaded_tss().add(12).cast::<usize>().read_unaligned()
        };
        assert_eq!(found, marker);
    }
    axstd::println!("entry code reaches each CPU's TSS by its offset");
}
