//! Compares the examples with the crates whose place they take.

#[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
#[path = "."]
mod linux {
    pub mod allocators;
    pub mod metrics;
    pub mod pools;
}

fn main() {
    #[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
    percpu_benches::sections::run(
        [linux::allocators::section(), linux::pools::section()]
            .into_iter()
            .chain(linux::metrics::sections()),
    );
    #[cfg(not(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu")))]
    println!("The benchmarks are written for x86_64 Linux with glibc.");
}
