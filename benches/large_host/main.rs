//! Memory and reads on a host of many CPUs, which is mocked by covering the lists in `/sys`.
//!
//! The other CPUs do not exist, so their lines are never taken from the reader's cache.

#[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
#[path = "."]
mod linux {
    pub mod statics;
    pub mod values;
}

fn main() {
    #[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
    percpu_benches::sections::run(
        linux::values::sections().into_iter().chain([linux::statics::section()]),
    );
    #[cfg(not(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu")))]
    println!("The benchmarks are written for x86_64 Linux with glibc.");
}
