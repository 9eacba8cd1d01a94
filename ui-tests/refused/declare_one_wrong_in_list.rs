use percpu_runtime::define_per_cpu;

define_per_cpu! {
    static A: u32 = 0;
    static mut B: u32 = 0; //~ cannot be `static mut`
    static C: u32 = 0;
}

fn main() {
    A.with(|_| B.with(|_| C.with(|_| {})));
}
