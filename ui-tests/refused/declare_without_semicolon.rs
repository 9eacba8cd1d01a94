use percpu_runtime::define_per_cpu;

define_per_cpu! {
    static A: u32 = 0
    static B: u32 = 0; //~ expected `;` before this declaration
}

fn main() {
    A.with(|_| B.with(|_| {}));
}
