.pushsection .text.boot, "ax"
.globl _start
_start:
    adrp x0, {next_stack}
    ldr x0, [x0, :lo12:{next_stack}]
    mov sp, x0
    // Atomics need the MMU.
    bl {enable_mmu}
    b {cpu_main}

// Applies `op` to x19 to x30, which a call preserves or needs.
.macro preserved op
    \op x19, x20, [sp, #0]
    \op x21, x22, [sp, #16]
    \op x23, x24, [sp, #32]
    \op x25, x26, [sp, #48]
    \op x27, x28, [sp, #64]
    \op x29, x30, [sp, #80]
.endm

// Assembly reaches this CPU's copy of a static at the static's own address plus the base.
// In a build with fixed offsets, it uses the offset that the static has asked for.
.macro save_and_find_scheduler_stack
    sub sp, sp, #96
    preserved stp
    mrs x1, tpidr_el{level}
.if {stack_offset}
    mov x2, #{stack_offset}
.else
    adrp x2, {scheduler_stack}
    add x2, x2, :lo12:{scheduler_stack}
.endif
.endm

.globl enter_task, leave_task
enter_task:
    save_and_find_scheduler_stack
    mov x3, sp
    str x3, [x1, x2]
    mov sp, x0
    b 1f
leave_task:
    save_and_find_scheduler_stack
    mov x0, sp
    ldr x3, [x1, x2]
    mov sp, x3
1:  preserved ldp
    add sp, sp, #96
    ret

// Applies `op` to the registers that a call may change.
.macro scratch op
    .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18
    \op x\n, [sp, #8 * \n]
    .endr
    \op x30, [sp, #152]
.endm

irq_entry:
    sub sp, sp, #176
    scratch str
    mrs x0, elr_el{level}
    mrs x1, spsr_el{level}
    stp x0, x1, [sp, #160]
    bl {on_irq}
    ldp x0, x1, [sp, #160]
    msr elr_el{level}, x0
    msr spsr_el{level}, x1
    scratch ldr
    add sp, sp, #176
    eret

.balign 2048
.globl vectors
vectors:
    .irp entry, {on_fault}, {on_fault}, {on_fault}, {on_fault}, {on_fault}, irq_entry, {on_fault}, {on_fault}
    b \entry
    .balign 128
    .endr
.popsection
