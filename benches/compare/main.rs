//! Compares the library with its peers. Each table is measured in one run, so read it by ratios.
//!
//! `cargo bench -- WORD` runs the sections whose name contains `WORD`. `--chart FILE` also draws
//! the first table.

cfg_select! {
    all(target_os = "linux", target_arch = "x86_64", target_env = "gnu") => {
        mod bare_rseq;
        mod chart;
        mod increments;
        mod scaling;
        mod sections;
        mod table;

        fn main() {
            sections::run();
        }
    }
    _ => {
        fn main() {
            println!("The baseline of this benchmark is written for x86_64 Linux with glibc.");
        }
    }
}
