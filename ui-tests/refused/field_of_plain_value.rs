use percpu_runtime::{PerCpuBox, field};

struct Device {
    stats: PerCpuBox<(u8,)>,
}

fn main() {
    let device = Device { stats: PerCpuBox::default() };
    let _ = field!(device.stats); //~ start_at_a_per_cpu_value_in_parentheses
}
