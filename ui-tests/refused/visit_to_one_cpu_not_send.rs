use std::rc::Rc;

use percpu_runtime::{CpuId, on_cpu};

fn share(cpu: CpuId, shared: Rc<u8>) {
    _ = on_cpu(cpu, move |_| drop(shared)); //~ cannot be sent between threads
}

fn bring_back(cpu: CpuId) {
    _ = on_cpu(cpu, |_| Rc::new(1)); //~ cannot be sent between threads
}

fn main() {}
