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

const PROTOCOL: &str = "process/protocol.rs";
const SEQUENCES: &str = "arch/x86_64/rseq.rs";
const STACK: &str = "extras/stack/raw.rs";
const LAZY: &str = "extras/lazy.rs";
const COUNTER: &str = "extras/counter.rs";
const HEAP: &str = "extras/boxes/heap.rs";
const SLOT: &str = "extras/boxes/slot.rs";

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
        name: "a sequence uses a block that its area lacks",
        file: SEQUENCES,
        right: r#""jz 5f","#,
        wrong: "",
        caught_by: &["api fields::first_use"],
    },
    Mutant {
        name: "a sequence uses a box's copy before it is made",
        file: SEQUENCES,
        right: "\"jle 5f\",\n",
        wrong: "",
        caught_by: &["api fields::first_use"],
    },
    Mutant {
        name: "a sequence uses a lazy copy before it is made",
        file: SEQUENCES,
        right: r#""jle 5f", $"#,
        wrong: "$",
        caught_by: &["api fields::first_use"],
    },
    Mutant {
        name: "a sequence takes each word of a box to be aligned to 8",
        file: SEQUENCES,
        right: "route, size_of::<W>(),",
        wrong: "route, 8,",
        caught_by: &["api fields::word_of_each"],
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
        right: "!A::fence(claim.key().cpu())",
        wrong: "A::likely_cpu() == 12345",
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
        right: "self.owner.store(vacancy, Release);",
        wrong: "self.owner.store(vacancy, Relaxed);",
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
        file: "process/guard.rs",
        right: "thread.area() != Some(area)",
        wrong: "thread.area().is_none()",
        caught_by: &["process stepping::handler_that_runs"],
    },
    Mutant {
        name: "racing first uses both fill the copy",
        file: SLOT,
        right: "if place.replace_flag(EMPTY, FILLING) {",
        wrong: "if place.replace_flag(EMPTY, FILLING) || place.replace_flag(FILLED, FILLING) {",
        caught_by: &["api boxes::racing"],
    },
    Mutant {
        name: "a half-made copy is taken as there",
        file: SLOT,
        right: "place.replace_flag(FILLING, MOVED)",
        wrong: "place.replace_flag(FILLING, FILLED)",
        caught_by: &["process stepping::boxes::handler_may_fill_the_copy"],
    },
    Mutant {
        name: "a writer misses that its copy has moved",
        file: SLOT,
        right: "if place.replace_flag(FILLING, FILLED) {",
        wrong: "if place.flag.swap(FILLED, Release) != 99 {",
        caught_by: &["process stepping::boxes::handler_may_fill_the_copy"],
    },
    Mutant {
        name: "freed memory is not zeroed",
        file: SLOT,
        right: "granules * GRANULE",
        wrong: "GRANULE",
        caught_by: &["api zeroed::reused_memory"],
    },
    Mutant {
        name: "a freed copy keeps its flag",
        file: SLOT,
        right: "place.flag.store(EMPTY, Relaxed);",
        wrong: "",
        caught_by: &["api zeroed::box_that_takes"],
    },
    Mutant {
        name: "two boxes claim the heap's same granules",
        file: HEAP,
        right: "self.0[word].fetch_or(bits, Acquire) & bits",
        wrong: "self.0[word].fetch_or(bits, Acquire) & bits & (usize::BITS as usize >> 12)",
        caught_by: &["process stepping::boxes::handler_may_make"],
    },
    Mutant {
        name: "a chunk is discarded while it is in use",
        file: HEAP,
        right: "if !bitmap.claim(granules.clone()) {",
        wrong: "if !bitmap.claim(granules.clone()) && page == 1 {",
        caught_by: &["process heap::chunk_that"],
    },
    Mutant {
        name: "free pages are kept",
        file: HEAP,
        right: "older.0 != 0 && older != chunk",
        wrong: "older.0 == 1 && older != chunk",
        caught_by: &["process heap::memory_that"],
    },
    Mutant {
        name: "each free chunk is discarded at once",
        file: HEAP,
        right: "let older = Position(IDLE_CHUNK.swap(chunk.0, Relaxed));",
        wrong: "let older = Position(IDLE_CHUNK.swap(chunk.0, Relaxed)); discard_chunk(chunk, page);",
        caught_by: &["process heap::making_and_dropping_seldom"],
    },
    Mutant {
        name: "a discard is taken on trust",
        file: HEAP,
        right: " && first.read_volatile() == 0",
        wrong: "",
        caught_by: &["process sandbox::freed_memory"],
    },
    Mutant {
        name: "a first use does not wait where it has no room to move",
        file: "extras/boxes/slot.rs",
        right: "attempts >= LAST_ATTEMPT / 2",
        wrong: "attempts != LAST_ATTEMPT",
        caught_by: &["api boxes::racing_first_uses_wait"],
    },
    Mutant {
        name: "a chain of late copies is taken for recursion",
        file: "extras/boxes/storage.rs",
        right: "unmade.max(1)",
        wrong: "unmade.min(1)",
        caught_by: &["api boxes::late_copies_may_need"],
    },
    Mutant {
        name: "a sum makes the copies of a zeroed box",
        file: "extras/boxes/storage.rs",
        right: "        self.init.is_none()\n",
        wrong: "        false\n",
        caught_by: &["process heap::summing"],
    },
    Mutant {
        name: "a CPU can get two areas",
        file: "layout/table.rs",
        right: "if area.index() == index {",
        wrong: "if area.index() == index + 12345 {",
        caught_by: &["process stepping::start_up"],
    },
    Mutant {
        name: "start-up is announced before it is done",
        file: "process/startup.rs",
        right: "fn start_process() {",
        wrong: "fn start_process() { STARTED.store(true, Ordering::Release);",
        caught_by: &["process stepping::start_up"],
    },
    Mutant {
        name: "a lazy copy is used while it is being made",
        file: LAZY,
        right: "_ => self.wait(guard, task, process, type_name),",
        wrong: "_ if task == 0 => self.wait(guard, task, process, type_name), _ => return f(),",
        caught_by: &["api lazy::racing"],
    },
    Mutant {
        name: "a kept guard is forgotten",
        file: "process/guard.rs",
        right: "(None, Some(next)) => unsafe { thread.point_at(next) },",
        wrong: "(None, Some(_)) => {}",
        caught_by: &["api visits::thread_stays"],
    },
    Mutant {
        name: "a lazy cycle is not followed",
        file: LAZY,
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
        file: STACK,
        right: "link | TOUCHED",
        wrong: "link",
        caught_by: &["process stepping::stacks::inside"],
    },
    Mutant {
        name: "a stack's handler uses the entry under an overlay",
        file: STACK,
        right: "if overlay.index == index {",
        wrong: "if overlay.index == usize::MAX {",
        caught_by: &["process stepping::stacks::inside"],
    },
    Mutant {
        name: "a refused update takes a guard",
        file: "process/this_cpu.rs",
        right: "for _ in 0..MAX_RESTARTS {",
        wrong: "for _ in MAX_RESTARTS..MAX_RESTARTS {",
        caught_by: &["process crowd::counters_and_stacks"],
    },
    Mutant {
        name: "a counter hides a batch while it publishes",
        file: COUNTER,
        right: "u64::from(self.pool.publishing.load(Acquire))",
        wrong: "0",
        caught_by: &["process stepping::counter"],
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
        right: "self.adjust(add_if_it_fits)",
        wrong: "add_if_it_fits(self.pool.adjustment.load(Acquire)).inspect(|_| { std::thread::yield_now(); self.pool.adjustment.fetch_add(amount, Acquire); }).is_some()",
        caught_by: &["api counter::racing_limited"],
    },
    Mutant {
        name: "a visitor gives up on holders that wait for a CPU",
        file: "process/visit.rs",
        right: "self.run_since_overdue >= TURN,",
        wrong: "self.waited * 20 >= PATIENCE,",
        caught_by: &["process crowd::scrapes"],
    },
    Mutant {
        name: "kernel: a lock's flag is set in two steps",
        file: "kernel/backend.rs",
        right: "arch::local::apply::<op::CompareSwap, usize>(flag, Operands { value: 1, expected: 0 }) == 0",
        wrong: "let step = |value| arch::local::apply::<op::CompareSwap, usize>(flag, Operands { value, expected: 0 }); step(0) == 0 && (step(1), true).1",
        caught_by: &["xtask kernel riscv64 => FAILED: a call never shares"],
    },
    Mutant {
        name: "kernel: the first guard to drop unmasks",
        file: "kernel/masking.rs",
        right: "masks == 1 && was_enabled",
        wrong: "masks >= 1 && was_enabled",
        caught_by: &["xtask kernel x86_64 => FAILED: a guard masks"],
    },
    Mutant {
        name: "kernel: machine mode masks the wrong bit",
        file: "arch/riscv64/kernel.rs",
        right: "{ 1 << 3 }",
        wrong: "{ 1 << 1 }",
        caught_by: &["xtask kernel riscv64-machine => FAILED: a guard masks"],
    },
    Mutant {
        name: "kernel: an update is not pinned",
        file: "kernel/backend.rs",
        right: "cpu::pinned(as_owner)",
        wrong: "as_owner()",
        caught_by: &["xtask kernel aarch64 => FAILED"],
    },
    Mutant {
        name: "kernel: an operation on a static is not pinned",
        file: "arch/cpu.rs",
        right: "        pinned(|| {\n",
        wrong: "        Some(()).map_or(operands.value, |()| {\n",
        caught_by: &[
            "xtask kernel riscv64 => FAILED: tasks move",
            "xtask kernel aarch64 => FAILED: tasks move",
        ],
    },
    Mutant {
        name: "kernel: a restarted CPU keeps its mail",
        file: "kernel/startup.rs",
        right: "cross_calls::empty_mailbox(area, |_| ());",
        wrong: "",
        caught_by: &["xtask simulate => owes_nothing stdout"],
    },
    Mutant {
        name: "kernel: a CPU shows as online before it discards its mail",
        file: "kernel/startup.rs",
        right: "compare_exchange(OFFLINE, STARTING,",
        wrong: "compare_exchange(OFFLINE, STARTING.max(ONLINE),",
        caught_by: &["xtask simulate => shows_as_online stdout"],
    },
    Mutant {
        name: "kernel: the saved flag is read after the depth is given up",
        file: "kernel/masking.rs",
        right: "masks == 1 && was_enabled",
        wrong: "compiler_fence(SeqCst); masks == 1 && was_enabled && state.was_enabled.load(Relaxed)",
        caught_by: &["xtask simulate => at_any_step stdout"],
    },
    Mutant {
        name: "kernel: a caller does not serve its mailbox",
        file: "kernel/visit.rs",
        right: "        handle_ipi();\n        let is_late",
        wrong: "        let is_late",
        caught_by: &["xtask kernel x86_64 => `Err` value: BusyCpus"],
    },
    Mutant {
        name: "kernel: stopping writes a register that the kernel keeps",
        file: "kernel/startup.rs",
        right: "    if !cfg!(base_is_kernels) {\n        // SAFETY: no guard is held.",
        wrong: "    {",
        caught_by: &["xtask kernel riscv64-kernel => has written the register"],
    },
    Mutant {
        name: "kernel: a kept guard is taken after the depth is given up",
        file: "extras/kept_guard.rs",
        right: "let first = (depth == 1)",
        wrong: "kept.depth.store(depth - 1, Relaxed); compiler_fence(SeqCst); let first = (depth == 1)",
        caught_by: &["xtask simulate => keep_and_release_at_any_step stdout"],
    },
];

#[test]
fn each_mutant_fits_one_place() {
    let source = crate::support::run::root().join("percpu-runtime/src");
    for mutant in MUTANTS {
        let text = std::fs::read_to_string(source.join(mutant.file)).unwrap();
        assert_eq!(text.matches(mutant.right).count(), 1, "{}", mutant.name);
    }
}
