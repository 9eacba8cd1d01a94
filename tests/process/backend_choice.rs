//! Which backend runs, and why.

use percpu_runtime::{Backend, backend, portable_cause};
use percpu_tests::linux::expected_backend;
use percpu_tests::{in_child, on_both_backends};

use crate::{NO_LIBC_RSEQ, assert_counts_exactly};

#[test]
fn rseq_runs_where_the_kernel_has_it() {
    on_both_backends(|| {
        assert_eq!(backend(), expected_backend());
        assert_eq!(portable_cause().is_some(), backend() == Backend::Portable);
    });
}

#[test]
fn library_registers_rseq_itself_if_libc_does_not() {
    let body = || {
        assert_eq!(backend(), expected_backend());
        assert_counts_exactly();
    };
    in_child(&[NO_LIBC_RSEQ], body).passed();
}

#[test]
fn variable_is_read_as_people_type_it() {
    let run = |value| {
        let report =
            || eprintln!("{}: {:?}", backend(), portable_cause().map(|cause| cause.to_string()));
        in_child(&[("PERCPU_BACKEND", value)], report).passed()
    };
    for value in ["portable", "  PoRtAbLe\t", "PORTABLE\r\n"] {
        assert_eq!(run(value), "portable: Some(\"the environment has PERCPU_BACKEND=portable\")\n");
    }
    let default = run("");
    assert_eq!([run("auto"), run(" Rseq ")], [default.as_str(); 2]);
    let warning = "percpu-runtime: PERCPU_BACKEND=\"fast\\n\" is unknown; \
                   valid values are auto, rseq and portable; using auto\n";
    assert_eq!(run("fast\n"), format!("{warning}{default}"));
    assert_eq!(run("é".repeat(500).leak()).lines().count(), 2);
}
