//! Breaks a copy of the runtime in one place at a time. The named tests must fail each time.

use std::fs;

use anyhow::{Result, ensure};

use crate::run::{Run, command, copy_checkout, work_folder};

struct Mutant {
    name: &'static str,
    /// Under `percpu-runtime/src`.
    file: &'static str,
    right: &'static str,
    wrong: &'static str,
    /// Each is a test binary and a filter.
    caught_by: &'static [&'static str],
}

const PROTOCOL: &str = "backend/hosted/protocol.rs";
const SEQUENCES: &str = "arch/x86_64/rseq.rs";

const MUTANTS: &[Mutant] = &[
    Mutant {
        name: "no owner check",
        file: SEQUENCES,
        right: r#""jne 6f","#,
        // A new thread's first sequence must still miss.
        wrong: r#""cmp qword ptr [{base} + {owner}], 0", "js 6f","#,
        caught_by: &[
            "api exactness::operations_with",
            "api exactness::cells_and_locks",
            "api exactness::boxes_count",
            "api exactness::reader_never",
            "api counter::sum_is_exact",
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
];

/// Runs the mutants whose name contains `word`.
pub fn run(word: &str) -> Result<()> {
    let chosen: Vec<_> = MUTANTS.iter().filter(|mutant| mutant.name.contains(word)).collect();
    ensure!(!chosen.is_empty(), "no mutant has `{word}` in its name; see xtask/src/mutate.rs");
    let (copy, target) = (work_folder("mutant/source")?, work_folder("mutant/target")?);
    copy_checkout(&copy)?;
    let mut survivors = Vec::new();
    for mutant in chosen {
        let file = copy.join("percpu-runtime/src").join(mutant.file);
        let original = fs::read_to_string(&file)?;
        ensure!(
            original.matches(mutant.right).count() == 1,
            "`{}` no longer fits its file",
            mutant.name
        );
        fs::write(&file, original.replace(mutant.right, mutant.wrong))?;
        for test in mutant.caught_by {
            let cargo = || {
                let mut cargo =
                    command(&format!("cargo test --quiet -p percpu-tests --test {test}"));
                cargo
                    .current_dir(&copy)
                    .env("CARGO_TARGET_DIR", &target)
                    .env("RUST_BACKTRACE", "0");
                cargo
            };
            let build_error = cargo().arg("--no-run").failure()?;
            ensure!(
                build_error.is_none(),
                "`{}` does not build:\n{}",
                mutant.name,
                build_error.unwrap_or_default()
            );
            // A stress test can be lucky.
            let is_caught =
                (0..5).any(|_| cargo().failure().is_ok_and(|failure| failure.is_some()));
            println!("{}: {}: {test}", if is_caught { "caught" } else { "SURVIVED" }, mutant.name);
            if !is_caught {
                survivors.push((mutant.name, test));
            }
        }
        fs::write(&file, original)?;
    }
    ensure!(survivors.is_empty(), "these tests passed on broken code: {survivors:?}");
    Ok(())
}
