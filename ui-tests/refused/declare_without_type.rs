use percpu_runtime::define_per_cpu;

define_per_cpu! {
    static N = 0; //~ needs a type
}

fn main() {
    N.this_cpu_inc();
}
