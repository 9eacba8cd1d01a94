.pushsection .text.boot, "ax"
.globl _start, start_cpu, park_cpu
// Older versions of QEMU start each CPU here. Newer ones park the others as `park_cpu` does.
_start:
    csrrd $t0, {cpuid}
    bnez $t0, park_cpu
start_cpu:
    la.pcrel $t0, {next_stack}
    ld.d $sp, $t0, 0
    b {cpu_main}

// Sleeps until there is an address in the mailbox, and goes there. Interrupts are masked.
park_cpu:
    li.w $t0, {ipi_line}
    csrwr $t0, {ecfg}
    li.w $t0, {ipi_enable}
    li.w $t1, -1
    iocsrwr.w $t1, $t0
    li.w $t0, {mailbox}
    // An interrupt that came before it was enabled wakes nobody, so look first.
    b 2f
1:  idle 0
2:  iocsrrd.d $t1, $t0
    beqz $t1, 1b
    jr $t1

// Applies `op` to each register, at rising offsets from sp. None is the base, which stays with the CPU.
.macro each op, registers:vararg
    .set offset, 0
    .irp register, \registers
    \op $\register, $sp, offset
    .set offset, offset + 8
    .endr
.endm
.macro preserved op
    each \op, ra, fp, s0, s1, s2, s3, s4, s5, s6, s7, s8
.endm
.macro scratch op
    each \op, ra, t0, t1, t2, t3, t4, t5, t6, t7, t8, a0, a1, a2, a3, a4, a5, a6, a7
.endm

// Assembly reaches this CPU's copy of a static at the static's own address plus the base.
// In a build with fixed offsets, it uses the offset that the static has asked for.
.macro save_and_find_scheduler_stack
    addi.d $sp, $sp, -96
    preserved st.d
.if {stack_offset}
    li.d $t0, {stack_offset}
.else
    la.pcrel $t0, {scheduler_stack}
.endif
.endm

.globl enter_task, leave_task
enter_task:
    save_and_find_scheduler_stack
    stx.d $sp, $r{base}, $t0
    move $sp, $a0
    b 1f
leave_task:
    save_and_find_scheduler_stack
    move $a0, $sp
    ldx.d $sp, $r{base}, $t0
1:  preserved ld.d
    addi.d $sp, $sp, 96
    ret

.balign 4096
.globl trap_entry
trap_entry:
    addi.d $sp, $sp, -160
    scratch st.d
    csrrd $t0, {era}
    csrrd $t1, {prmd}
    st.d $t0, $sp, 144
    st.d $t1, $sp, 152
    bl {on_trap}
    ld.d $t0, $sp, 144
    ld.d $t1, $sp, 152
    csrwr $t0, {era}
    csrwr $t1, {prmd}
    scratch ld.d
    addi.d $sp, $sp, 160
    ertn
.popsection
