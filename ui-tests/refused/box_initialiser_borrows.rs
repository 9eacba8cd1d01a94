use percpu_runtime::PerCpuBox;

fn main() {
    let start = 1;
    let _ = PerCpuBox::new(|_| start + 1); //~ E0373
}
