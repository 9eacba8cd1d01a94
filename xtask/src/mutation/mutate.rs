//! Breaks a copy of the runtime in one place at a time. The named tests must fail each time.

use std::fs;

use anyhow::{Result, ensure};

use crate::mutation::mutants::MUTANTS;
use crate::support::run::{Run, command, copy_checkout, work_folder};

/// Runs the mutants whose name contains `word`.
pub fn run(word: &str) -> Result<()> {
    let chosen: Vec<_> = MUTANTS.iter().filter(|mutant| mutant.name.contains(word)).collect();
    ensure!(
        !chosen.is_empty(),
        "no mutant has `{word}` in its name; see xtask/src/mutation/mutants.rs"
    );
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
            let (words, sign) = match test.split_once(" => ") {
                Some((words, sign)) => (words.to_owned(), sign),
                None => (format!("test --quiet -p percpu-tests --test {test}"), "test failed"),
            };
            let mut cargo = command("cargo");
            cargo.words(&words).current_dir(&copy).env("CARGO_TARGET_DIR", &target);
            // A stress test can be lucky.
            let mut is_caught = false;
            for _ in 0..5 {
                let printed = cargo.env("RUST_BACKTRACE", "0").failure()?.unwrap_or_default();
                ensure!(!printed.contains("could not compile"), "{}:\n{printed}", mutant.name);
                is_caught = printed.contains(sign);
                if is_caught {
                    break;
                }
            }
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
