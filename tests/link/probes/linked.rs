//! Links the probes into an executable, where the linker settles how they reach thread-locals.

fn main() {
    probes::this_cpu_inc();
}
