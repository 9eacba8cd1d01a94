//! Compares the library with its peers. Each table is measured in one run, so read it by ratios.
//!
//! `cargo bench -- WORD` runs the sections whose name contains `WORD`. `--chart FILE` also draws
//! the first table.

#[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
#[path = "."]
mod linux {
    mod allocators;
    mod call_sites;
    mod chart;
    mod increments;
    mod scaling;
    pub mod sections;
    mod table;
}

fn main() {
    #[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
    linux::sections::run();
    #[cfg(not(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu")))]
    println!("The baseline of this benchmark is written for x86_64 Linux with glibc.");
}
