.pushsection .text.boot, "ax"
.globl _start
_start:
    // The firmware, or `park_cpu`, passes the hart's id.
    csrw {scratch}, a0
    ld sp, {next_stack}
    tail {cpu_main}

// Applies `op` to each register, at rising offsets from sp. None is tp or gp, which stay with the CPU.
.macro each op, registers:vararg
    .set offset, 0
    .irp register, \registers
    \op \register, offset(sp)
    .set offset, offset + 8
    .endr
.endm
.macro preserved op
    each \op, ra, s0, s1, s2, s3, s4, s5, s6, s7, s8, s9, s10, s11
.endm
.macro scratch op
    each \op, ra, t0, t1, t2, t3, t4, t5, t6, a0, a1, a2, a3, a4, a5, a6, a7
.endm

// Assembly reaches this CPU's copy of a static at the static's own address plus the base.
// In a build with fixed offsets, it uses the offset that the static has asked for.
.macro save_and_find_scheduler_stack
    addi sp, sp, -112
    preserved sd
.if {stack_offset}
    li t0, {stack_offset}
.else
    lla t0, {scheduler_stack}
.endif
.if {base_is_in_gp}
    add t0, t0, gp
.else
    add t0, t0, tp
.endif
.endm

.globl enter_task, leave_task
enter_task:
    save_and_find_scheduler_stack
    sd sp, (t0)
    mv sp, a0
    j 1f
leave_task:
    save_and_find_scheduler_stack
    mv a0, sp
    ld sp, (t0)
1:  preserved ld
    addi sp, sp, 112
    ret

.balign 4
.globl trap_entry
trap_entry:
    addi sp, sp, -144
    scratch sd
    csrr t0, {epc}
    csrr t1, {status}
    sd t0, 128(sp)
    sd t1, 136(sp)
    call {on_trap}
    ld t0, 128(sp)
    ld t1, 136(sp)
    csrw {epc}, t0
    csrw {status}, t1
    scratch ld
    addi sp, sp, 144
.if {status} == 0x300
    mret
.else
    sret
.endif
.popsection
