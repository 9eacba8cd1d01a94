//! The first process of a Linux guest. It runs each test binary in `/tests` with its own arguments,
//! counts in each shared object in `/plugins`, prints a verdict and powers off.

#[cfg(target_os = "linux")]
fn main() {
    use std::process::Command;
    use std::{env, fs, ptr};

    use percpu_runtime::{Backend, backend, portable_cause};

    assert_eq!(std::process::id(), 1, "this is for `cargo xtask cross` alone");
    for (kind, folder) in [(c"proc", c"/proc"), (c"sysfs", c"/sys"), (c"devtmpfs", c"/dev")] {
        // SAFETY: each string is a C string.
        unsafe {
            libc::mkdir(folder.as_ptr(), 0o755);
            libc::mount(kind.as_ptr(), folder.as_ptr(), kind.as_ptr(), 0, ptr::null());
        }
    }
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    println!("Linux {}, {} backend, {:?}", release.trim(), backend(), portable_cause());

    let mut passed = backend() == Backend::Rseq;
    for test in fs::read_dir("/tests").unwrap() {
        let status = Command::new(test.unwrap().path()).args(env::args().skip(1)).status();
        passed &= status.is_ok_and(|status| status.success());
    }
    let plugins = fs::read_dir("/plugins").unwrap().map(|plugin| plugin.unwrap().path());
    let counted = Command::new("/objects").arg("local").args(plugins).output().unwrap();
    println!("Shared objects: {counted:?}");
    // The guest's glibc registers no rseq on riscv64, so only one of them can.
    let is_fast = counted.stdout.starts_with(b"rseq") || cfg!(target_arch = "riscv64");
    passed &= counted.status.success() && is_fast;
    println!("{}", if passed { "GUEST PASSED" } else { "GUEST FAILED" });
    // SAFETY: the calls have no terms.
    unsafe {
        libc::tcdrain(1);
        libc::reboot(libc::RB_POWER_OFF);
    }
}

#[cfg(not(target_os = "linux"))]
fn main() {}
