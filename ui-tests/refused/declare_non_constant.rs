use percpu_runtime::per_cpu;

#[per_cpu]
static S: String = make(); //~ E0015

fn make() -> String {
    String::new()
}

fn main() {
    S.with(|_| {});
}
