// QEMU starts the first CPU at the address in this note, in 32-bit mode (the PVH boot protocol).
.pushsection .note.pvh, "a", @note
    .balign 4
    .long 4, 4, 18
    .asciz "Xen"
    .long _start
.popsection

.pushsection .text.boot, "ax"
// The others start in real mode, in a copy of this below 1 MiB.
.code16
.globl trampoline, trampoline_end
trampoline:
    lgdtl %cs:gdt_pointer - trampoline
    mov %cr0, %eax
    or $1, %eax
    mov %eax, %cr0
    ljmpl $0x18, $1f
gdt_pointer:
    .word 4 * 8 - 1
    .long gdt
trampoline_end:

.code32
.globl _start
_start:
    lgdt gdt_pointer
1:  mov $0x10, %eax
    mov %eax, %ds
    mov %eax, %es
    mov %eax, %ss
    mov $0x10020, %eax              // CR4.FSGSBASE and PAE
    mov %eax, %cr4
    mov $pml4, %eax
    mov %eax, %cr3
    mov $0xc0000080, %ecx           // EFER.LME
    rdmsr
    or $0x100, %eax
    wrmsr
    mov $0x80000011, %eax           // CR0.PG, ET and PE
    mov %eax, %cr0
    ljmp $0x08, $2f
.code64
2:  mov {next_stack}(%rip), %rsp
    call {cpu_main}

.macro interrupt name, handler
.globl \name
\name:
    .irp register, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11
    push %\register
    .endr
    call \handler
    .irp register, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax
    pop %\register
    .endr
    iretq
.endm
    interrupt timer_entry, {on_timer}
    interrupt ipi_entry, {on_ipi}
    interrupt nmi_entry, {on_nmi}

.macro save
    .irp register, rbx, rbp, r12, r13, r14, r15
    push %\register
    .endr
.endm
// Assembly reaches this CPU's copy of a static through `gs:` and the static's own address.
// In a build with fixed offsets, it uses the offset that the static has asked for.
.globl enter_task, leave_task
enter_task:
    save
.if {stack_offset}
    mov %rsp, %gs:{stack_offset}
.else
    mov %rsp, %gs:{scheduler_stack}(%rip)
.endif
    mov %rdi, %rsp
    jmp 3f
leave_task:
    save
    mov %rsp, %rax
.if {stack_offset}
    mov %gs:{stack_offset}, %rsp
.else
    mov %gs:{scheduler_stack}(%rip), %rsp
.endif
3:  .irp register, r15, r14, r13, r12, rbp, rbx
    pop %\register
    .endr
    ret
.popsection

// The first 4 GiB map to themselves, in 2 MiB pages.
.pushsection .data.boot, "aw"
.balign 4096
directories:
    .rept 2048
    .quad (. - directories) / 8 * 0x200000 + 0x83
    .endr
pdpt:
    .quad directories + 3, directories + 0x1003, directories + 0x2003, directories + 0x3003
    .balign 4096
pml4:
    .quad pdpt + 3
    .balign 4096
gdt:                                // null, 64-bit code, data, 32-bit code
    .quad 0, 0x00af9b000000ffff, 0x00cf93000000ffff, 0x00cf9b000000ffff
.popsection
