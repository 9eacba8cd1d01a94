use percpu_runtime::define_per_cpu;

define_per_cpu! {
    #[cfg_attr(all(), unsafe(link_section = ".data"))] //~ remove `link_section`
    static N: u32 = 0;
}

fn main() {
    N.with(|_| {});
}
