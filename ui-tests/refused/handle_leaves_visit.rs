use std::cell::Cell;

use percpu_runtime::{Local, LocalRef, on_each_cpu, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

thread_local!(static KEPT: Cell<Option<LocalRef<'static, Local<u64>>>> = Cell::new(None));

fn main() {
    let _ = on_each_cpu(|guard| KEPT.set(Some(N.local(guard)))); //~ E0521
}
