use percpu_runtime::{LocalLock, PerCpuBox};

fn main() {
    PerCpuBox::<LocalLock<&'static u8>>::zeroed(); //~ Zeroable
    PerCpuBox::<[String]>::zeroed_slice(1); //~ Zeroable
}
