//! Compares the library's operations with their baselines and peers.

#[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
#[path = "."]
mod linux {
    pub mod calls;
    pub mod loops;
    pub mod scaling;
}

fn main() {
    #[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
    percpu_benches::sections::run(
        [linux::calls::sections(), linux::loops::sections(), linux::scaling::sections()]
            .into_iter()
            .flatten(),
    );
    #[cfg(not(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu")))]
    println!("The benchmarks are written for x86_64 Linux with glibc.");
}
