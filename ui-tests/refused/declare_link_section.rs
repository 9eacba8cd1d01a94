use percpu_runtime::per_cpu;

#[per_cpu]
#[unsafe(link_section = ".data")] //~ remove `link_section`
static N: u32 = 0;

fn main() {
    N.with(|_| {});
}
