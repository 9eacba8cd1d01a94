use percpu_runtime::per_cpu;

#[per_cpu(cache_aligned, page_aligned)] //~ one alignment
static N: u32 = 0;

fn main() {
    N.with(|_| {});
}
