//! Each file in `refused/` must fail to compile, for its own reason. Each in `accepted/` must run.
//!
//! A line that ends in `//~ TEXT` must get one error, which contains `TEXT`: an error code, or words
//! of the library's own. No other line may get one. That holds on any compiler.
//!
//! The `.stderr` files keep the whole messages, for people to read. They are compared only on the
//! compiler that wrote them. `TRYBUILD=overwrite` writes them anew.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const WROTE_THE_MESSAGES: &str = "rustc 1.95.";

fn rustc(arguments: &[&str]) -> String {
    let output =
        Command::new(env::var_os("RUSTC").unwrap_or("rustc".into())).args(arguments).output();
    String::from_utf8(output.unwrap().stdout).unwrap()
}

/// With `rust-src` installed, messages also quote the standard library.
fn messages_are_comparable() -> bool {
    let sysroot = PathBuf::from(rustc(&["--print", "sysroot"]).trim());
    rustc(&["--version"]).starts_with(WROTE_THE_MESSAGES)
        && !sysroot.join("lib/rustlib/src").exists()
}

fn cases_in(folder: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|file| file.extension().is_some_and(|extension| extension == "rs")).collect()
}

/// Each error that the compiler printed, with the first line of `case` that it points at.
fn errors<'a>(case: &Path, printed: &'a str) -> Vec<(usize, &'a str)> {
    let place = format!("{}:", case.file_name().unwrap().to_str().unwrap());
    let line_of = |message: &str| message.split(&place).nth(1)?.split(':').next()?.parse().ok();
    let errors = printed.split("\n\n").filter(|message| message.starts_with("error"));
    let mut errors: Vec<_> =
        errors.map(|message| (line_of(message).unwrap_or(0), message)).collect();
    errors.sort_unstable();
    errors
}

fn is_refused_for_its_reason(case: &Path) -> bool {
    let [source, printed] =
        ["rs", "stderr"].map(|kind| fs::read_to_string(case.with_extension(kind)).unwrap());
    let reasons: Vec<_> = (1..)
        .zip(source.lines())
        .filter_map(|(line, text)| Some((line, text.split_once("//~ ")?.1)))
        .collect();
    let errors = errors(case, &printed);
    let is_right = errors.len() == reasons.len()
        && errors
            .iter()
            .zip(&reasons)
            .all(|(error, reason)| error.0 == reason.0 && error.1.contains(reason.1));
    if !is_right {
        eprintln!("{} expects {reasons:?}, and got:\n{printed}", case.display());
    }
    is_right
}

#[test]
fn misuse_is_refused_and_right_forms_run() {
    let mut folder = PathBuf::from("refused");
    if !messages_are_comparable() {
        // trybuild then writes this compiler's messages beside a copy of each case.
        let copy = Path::new(env!("CARGO_TARGET_TMPDIR")).join("refused");
        let _ = fs::remove_dir_all(&copy);
        fs::create_dir_all(&copy).unwrap();
        for case in cases_in(&folder) {
            fs::copy(&case, copy.join(case.file_name().unwrap())).unwrap();
        }
        // SAFETY: this is the only test in the process.
        unsafe { env::set_var("TRYBUILD", "overwrite") };
        folder = copy;
    }

    let cases = cases_in(&folder);
    // With no passing case among them, trybuild checks them all in one build.
    let refused = trybuild::TestCases::new();
    cases.iter().for_each(|case| refused.compile_fail(case));
    drop(refused);
    trybuild::TestCases::new().pass("accepted/*.rs");

    assert!(cases.len() >= 30);
    assert_eq!(cases.iter().filter(|case| !is_refused_for_its_reason(case)).count(), 0);
}
