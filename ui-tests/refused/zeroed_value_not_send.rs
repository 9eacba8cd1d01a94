use percpu_runtime::PerCpuBox;

fn main() {
    PerCpuBox::<*mut u8>::zeroed(); //~ Send
    PerCpuBox::<[*mut u8]>::zeroed_slice(1); //~ Send
}
