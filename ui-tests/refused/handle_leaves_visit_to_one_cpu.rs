use percpu_runtime::{CpuId, Local, on_cpu, per_cpu};

#[per_cpu]
static N: Local<u32> = Local::new(0);

fn escape(cpu: CpuId) {
    _ = on_cpu(cpu, |guard| N.local(guard)); //~ cannot be sent between threads
}

fn main() {}
