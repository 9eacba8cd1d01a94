//! Each way in which `mutate` breaks the runtime.

pub struct Mutant {
    pub name: &'static str,
    /// Under `percpu-runtime/src`.
    pub file: &'static str,
    pub right: &'static str,
    pub wrong: &'static str,
    /// Each is a test binary and a filter, or the arguments of cargo and what it must print as it
    /// fails, with ` => ` between.
    pub caught_by: &'static [&'static str],
}

const PROTOCOL: &str = "backend/hosted/protocol.rs";
const SEQUENCES: &str = "arch/x86_64/rseq.rs";
const SLOTS: &str = "local/stack/slots.rs";
const ONCE: &str = "variable/storage/once.rs";
const COUNTER: &str = "tools/counter/batched.rs";

pub const MUTANTS: &[Mutant] = &[
    Mutant {
        name: "no owner check",
        file: SEQUENCES,
        right: "            $if_taken,",
        // A new thread's first sequence must still miss.
        wrong: r#""cmp qword ptr [{base} + {owner}], 0", "js 5f","#,
        caught_by: &[
            "api exactness::operations_with",
            "api exactness::cells_and_locks",
            "api exactness::boxes_count",
            "api exactness::reader_never",
            "api counter::sum_is_exact",
            "api stacks::no_item",
            "process coroutines::",
            "process threads::counts_are_exact",
            "process fork::child_counts_on",
            "process sandbox::rseq_refused_part_way",
        ],
    },
    Mutant {
        name: "slow path takes a held area",
        file: PROTOCOL,
        right: "(owner == self.key().0 || owner == PARKED || owner == STOPPED).then_some(owner)",
        wrong: "Some(owner)",
        caught_by: &[
            "process threads::thousands_asleep",
            "process threads::guard_forgotten",
            "process fork::child_reports",
            "api guards::area_is_held",
            "api visits::error_names",
            "api visits::visitors_do_not",
            "protocol visits_exclude",
        ],
    },
    Mutant {
        name: "no retry after an abort",
        file: SEQUENCES,
        right: r#""5:","#,
        wrong: r#""5: jmp 4b","#,
        caught_by: &[
            "process stepping::operations_without",
            "process stepping::taking",
            "process signals::",
        ],
    },
    Mutant {
        name: "no fence",
        file: PROTOCOL,
        right: "!S::fence(claim.key().cpu())",
        wrong: "S::likely_cpu() == 12345",
        caught_by: &[
            "protocol visit_excludes",
            "api exactness::visits_exclude",
            "process sandbox::membarrier_refused_part",
        ],
    },
    Mutant {
        name: "visitor trusts its mark",
        file: PROTOCOL,
        right: "if !replace(&claim.owner, mark, token.0) {",
        wrong: "if claim.owner.swap(token.0, Acquire) == 12345 {",
        caught_by: &["protocol visit_excludes"],
    },
    Mutant {
        name: "relaxed release",
        file: PROTOCOL,
        right: "claim.owner.store(vacancy, Release);",
        wrong: "claim.owner.store(vacancy, Relaxed);",
        caught_by: &[
            "protocol guards_exclude",
            "protocol atomic_claims",
            "protocol thread_without",
        ],
    },
    Mutant {
        name: "claim by load and store",
        file: PROTOCOL,
        right: "word.compare_exchange(old, new, Acquire, Relaxed).is_ok()",
        wrong: "word.load(Acquire) == old && { std::thread::yield_now(); word.store(new, Relaxed); true }",
        caught_by: &["protocol atomic_claims"],
    },
    Mutant {
        name: "swap is not retried",
        file: "arch/x86_64/local.rs",
        right: r#""jne 7b""#,
        wrong: r#""""#,
        caught_by: &["process stepping::taking", "process stepping::moving"],
    },
    Mutant {
        name: "thread is not pointed back",
        file: "backend/hosted/hold.rs",
        right: "thread.area() != Some(area)",
        wrong: "thread.area().is_none()",
        caught_by: &["process stepping::handler_that_runs"],
    },
    Mutant {
        name: "racing first uses do not wait their turn",
        file: "variable/storage/heap/boxed.rs",
        right: "place.filled().is_none()",
        wrong: "true",
        caught_by: &["api boxes::racing"],
    },
    Mutant {
        name: "a CPU can get two areas",
        file: "memory/table.rs",
        right: "Some(next) if next.index() == index =>",
        wrong: "Some(next) if next.index() == 12345 =>",
        caught_by: &["process stepping::start_up"],
    },
    Mutant {
        name: "start-up is announced before it is done",
        file: "backend/hosted/startup.rs",
        right: "    choice::make();",
        wrong: "STARTED.store(true, Ordering::Release); choice::make();",
        caught_by: &["process stepping::start_up"],
    },
    Mutant {
        name: "a lazy copy is used while it is being made",
        file: ONCE,
        right: "_ => self.wait(guard, task, process, type_name),",
        wrong: "_ if task == 0 => self.wait(guard, task, process, type_name), _ => return f(),",
        caught_by: &["api lazy::racing"],
    },
    Mutant {
        name: "a lazy cycle is not followed",
        file: ONCE,
        right: "if runner == task {",
        wrong: "if runner == 1 {",
        caught_by: &["api lazy::cycle"],
    },
    Mutant {
        name: "a stack's push commits before it stores",
        file: SEQUENCES,
        right: r#""mov [{base} + {tmp}], {item}","#,
        wrong: r#""mov [{base}], {tmp}", "mov [{base} + {tmp}], {item}","#,
        caught_by: &["process stepping::stacks::without"],
    },
    Mutant {
        name: "a stack's pop commits before it loads",
        file: SEQUENCES,
        right: r#""mov {item}, [{base} + {tmp} + 8]","#,
        wrong: r#""mov [{base}], {tmp}", "mov {item}, [{base} + {tmp} + 8]","#,
        caught_by: &["process stepping::stacks::without"],
    },
    Mutant {
        name: "a stack's owner misses that a handler came",
        file: SLOTS,
        right: "link | TOUCHED",
        wrong: "link",
        caught_by: &["process stepping::stacks::inside"],
    },
    Mutant {
        name: "a stack's handler uses the slot under an overlay",
        file: SLOTS,
        right: "if overlay.index == index {",
        wrong: "if overlay.index == usize::MAX {",
        caught_by: &["process stepping::stacks::inside"],
    },
    Mutant {
        name: "a refused job takes a guard",
        file: "backend/hosted/job.rs",
        right: "in_sequences().unwrap_or_else(",
        wrong: "None.and_then(|()| in_sequences()).unwrap_or_else(",
        caught_by: &["process crowd::counters_and_stacks"],
    },
    Mutant {
        name: "a take resets what it has not read",
        file: COUNTER,
        right: "Some(adjustment.wrapping_sub(found).wrapping_add(value))",
        wrong: "Some(adjustment.wrapping_sub(self.count(adjustment)).wrapping_add(value))",
        caught_by: &["api counter::taking"],
    },
    Mutant {
        name: "a limit is checked apart from the add",
        file: COUNTER,
        right: "self.pool.adjustment.fetch_update(AcqRel, Acquire, add_if_it_fits).is_ok()",
        wrong: "add_if_it_fits(self.pool.adjustment.load(Acquire)).inspect(|_| { std::thread::yield_now(); self.pool.adjustment.fetch_add(amount, AcqRel); }).is_some()",
        caught_by: &["api counter::racing_limited"],
    },
    Mutant {
        name: "a visitor gives up on holders that wait for a CPU",
        file: "backend/hosted/visit.rs",
        right: "None => (self.waited - self.last_progress)",
        wrong: "None => (self.waited * 20)",
        caught_by: &["process crowd::scrapes"],
    },
    Mutant {
        name: "kernel: a lock's flag is set in two steps",
        file: "backend/bare_metal/hold.rs",
        right: "arch::local::apply::<op::CompareSwap, usize>(flag, Operands { value: 1, expected: 0 }) == 0",
        wrong: "let step = |value| arch::local::apply::<op::CompareSwap, usize>(flag, Operands { value, expected: 0 }); step(0) == 0 && (step(1), true).1",
        caught_by: &["xtask kernel riscv64 => FAILED: a call never shares"],
    },
    Mutant {
        name: "kernel: the first guard to drop unmasks",
        file: "backend/bare_metal/masking.rs",
        right: "if masks == 1 && state",
        wrong: "if masks >= 1 && state",
        caught_by: &["xtask kernel x86_64 => FAILED: a guard masks"],
    },
    Mutant {
        name: "kernel: machine mode masks the wrong bit",
        file: "arch/riscv64/cpu.rs",
        right: "{ 1 << 3 }",
        wrong: "{ 1 << 1 }",
        caught_by: &["xtask kernel riscv64-machine => FAILED: a guard masks"],
    },
    Mutant {
        name: "kernel: an operation is not pinned",
        file: "backend/bare_metal/job.rs",
        right: "cpu::pinned(|| copies.existing_word(state::current_area()).map(as_owner))",
        wrong: "copies.existing_word(state::current_area()).map(as_owner)",
        caught_by: &["xtask kernel aarch64 => FAILED: tasks move"],
    },
    Mutant {
        name: "kernel: an operation on a static is not pinned",
        file: "arch/riscv64/cpu.rs",
        right: "Some(pinned(|| unsafe {",
        wrong: "Some(Some(()).map_or(operands.value, |()| unsafe {",
        caught_by: &["xtask kernel riscv64 => FAILED: tasks move"],
    },
    Mutant {
        name: "kernel: a restarted CPU keeps its mail",
        file: "backend/bare_metal/lifecycle.rs",
        right: "ipi::discard(area);",
        wrong: "let _ = ipi::discard;",
        caught_by: &["xtask simulate => owes_nothing stdout"],
    },
    Mutant {
        name: "kernel: a caller does not serve its mailbox",
        file: "backend/bare_metal/ipi.rs",
        right: "        handle_ipi();\n        let is_late",
        wrong: "        let is_late",
        caught_by: &["xtask kernel x86_64 => `Err` value: BusyCpus"],
    },
];
