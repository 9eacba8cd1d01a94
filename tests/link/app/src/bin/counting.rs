//! Uses each kind of variable on one thread, as WebAssembly does. A wrong count traps.

use std::cell::RefCell;

use percpu_runtime::{
    Counter, Local, LocalStack, PerCpuBox, PreemptGuard, define_per_cpu, on_each_cpu, variables,
};

define_per_cpu! {
    static COUNT: Local<u64> = Local::new(0);
    static STACK: LocalStack<usize, 2> = LocalStack::new();
    #[per_cpu(lazy)]
    static LOG: RefCell<Vec<u8>> = RefCell::new(vec![1]);
}

fn main() {
    let (boxed, counter) = (PerCpuBox::new(|_| Local::new(0u32)), Counter::new(8));
    for _ in 0..1000 {
        COUNT.this_cpu_inc();
        boxed.local(&PreemptGuard::new()).add(2);
        counter.add(3);
    }
    assert_eq!((COUNT.sum(), boxed.sum(), counter.sum()), (1000, 2000, 3000));
    on_each_cpu(|guard| COUNT.local(guard).set(0)).unwrap();

    let _one_cpu = PreemptGuard::new();
    assert_eq!((STACK.this_cpu_push(4), STACK.this_cpu_pop()), (Ok(()), Some(4)));
    assert_eq!((LOG.take(), COUNT.sum()), (vec![1], 0));
    assert!(variables().any(|variable| variable.name() == "LOG"));
    println!("{}", percpu_runtime::backend());
}
