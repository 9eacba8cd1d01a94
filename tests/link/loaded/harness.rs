//! Runs the tests, as the standard harness would in an executable.

use std::{env, panic};

pub struct Test {
    /// It starts with the name of the crate.
    pub path: &'static str,
    pub is_ignored: bool,
    pub body: fn(),
}

#[linkme::distributed_slice]
pub static TESTS: [Test];

/// Runs the test that follows `--exact`, which is how `in_child` asks for one. Otherwise it runs
/// each test but those whose names start with an argument. Tells whether any ran, and all passed.
#[unsafe(no_mangle)]
extern "C" fn run_tests() -> bool {
    let arguments = Vec::from_iter(env::args().skip(1));
    let exact = arguments.iter().skip_while(|&argument| argument != "--exact").nth(1);
    let mut outcomes = Vec::new();
    for test in TESTS {
        let (_crate, name) = test.path.split_once("::").expect("a test is in a crate");
        let is_wanted = match exact {
            Some(exact) => name == exact,
            None => !test.is_ignored && !arguments.iter().any(|start| name.starts_with(start)),
        };
        if is_wanted {
            let has_passed = panic::catch_unwind(test.body).is_ok();
            println!("{}: {name}", if has_passed { "ok" } else { "FAILED" });
            outcomes.push(has_passed);
        }
    }
    !outcomes.is_empty() && !outcomes.contains(&false)
}
