//! Runs a test's body in a new process.

use std::io::Read;
use std::process::{self, Command, ExitStatus, Stdio};
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;
use std::{any, env, thread};

/// The environment that forces the portable backend.
pub const PORTABLE: (&str, &str) = ("PERCPU_BACKEND", "portable");

const IS_CHILD: &str = "PERCPU_TEST_CHILD";
/// Not 0, which is also what a child gives if it finds no test of that name.
const BODY_RETURNED: i32 = 77;
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// How a child ended.
#[derive(Debug)]
#[must_use]
pub struct Finished {
    /// Its exit status.
    pub status: ExitStatus,
    /// What it wrote to stderr.
    pub stderr: String,
}

impl Finished {
    /// Panics unless the body ran to its end.
    #[track_caller]
    pub fn passed(self) -> String {
        assert!(self.status.code() == Some(BODY_RETURNED), "{}\n{}", self.status, self.stderr);
        self.stderr
    }
}

/// Runs `body` in a child that has `variables` in its environment.
///
/// The child runs the same test, which it finds from the closure's name. So `body` is written in
/// the test's own function, and each call in one test has the same body.
pub fn in_child<F: FnOnce()>(variables: &[(&str, &str)], body: F) -> Finished {
    // Stress tests would disturb each other.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

    run_if_child(body);
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    run_test_of(any::type_name::<F>(), variables)
}

fn run_if_child(body: impl FnOnce()) {
    if env::var_os(IS_CHILD).is_some() {
        body();
        process::exit(BODY_RETURNED);
    }
}

/// This and the other helpers that start threads are not generic, as each copy takes long to build.
fn run_test_of(closure: &str, variables: &[(&str, &str)]) -> Finished {
    let path = closure.trim_start_matches('&').trim_end_matches("::{{closure}}");
    let (_crate, test) = path.split_once("::").expect("the body is a closure in a test");

    let mut child = Command::new(env::current_exe().unwrap())
        .args(["--exact", test, "--include-ignored", "--nocapture", "--test-threads=1"])
        .env_remove(PORTABLE.0)
        .env(IS_CHILD, "1")
        .env("RUST_BACKTRACE", "0")
        .envs(variables.iter().copied())
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut pipe, (send, receive)) = (child.stderr.take().unwrap(), mpsc::channel());
    thread::spawn(move || {
        let mut bytes = Vec::new();
        pipe.read_to_end(&mut bytes).unwrap();
        send.send(String::from_utf8_lossy(&bytes).into_owned())
    });
    let stderr = receive.recv_timeout(TIME_LIMIT).unwrap_or_else(|_| {
        child.kill().unwrap();
        format!("the child was still running after {TIME_LIMIT:?}")
    });
    Finished { status: child.wait().unwrap(), stderr }
}

/// Runs `body` in a child on the default backend, then in one on the portable backend.
#[track_caller]
pub fn on_both_backends(body: impl Fn()) {
    // Miri starts no process, so `cargo xtask miri` gives each test one of its own.
    if cfg!(miri) {
        return body();
    }
    in_child(&[], &body).passed();
    if !crate::IS_FALLBACK {
        in_child(&[PORTABLE], &body).passed();
    }
}

/// As [`on_both_backends`], with the children [`at_once`].
pub fn on_both_backends_at_once(body: impl Fn()) {
    if cfg!(miri) {
        return body();
    }
    at_once(if crate::IS_FALLBACK { &[&[]] } else { &[&[], &[PORTABLE]] }, body);
}

/// Runs a `body` that mostly sleeps, or keeps to one CPU, in a child with each environment. The
/// children run side by side, and wait for no other test.
pub fn at_once<F: Fn()>(environments: &[&[(&str, &str)]], body: F) {
    fn run_all(closure: &str, environments: &[&[(&str, &str)]]) {
        thread::scope(|scope| {
            for variables in environments {
                scope.spawn(|| run_test_of(closure, variables).passed());
            }
        });
    }
    run_if_child(body);
    run_all(any::type_name::<F>(), environments);
}
