use percpu_runtime::{PerCpuBox, field};

struct Device {
    stats: PerCpuBox<(u8,)>,
}

fn main() {
    let device = Device { stats: PerCpuBox::default() };
    let _ = field!(device.stats.0); //~ per_cpu_value_at_start_of_path
}
