//! A right program for the sanitisers. With `leak` or `race` it also has that fault.

use std::cell::RefCell;
use std::hint::black_box;
use std::{env, mem, thread};

use percpu_runtime::{Local, LocalLock, LocalStack, PerCpuBox, PreemptGuard, define_per_cpu};

define_per_cpu! {
    static NAMES: RefCell<Vec<String>> = RefCell::new(Vec::new());
    static LOCKED: LocalLock<Vec<u64>> = LocalLock::new(Vec::new());
    static CACHE: LocalStack<Box<u64>, 8> = LocalStack::new();
    static COUNT: Local<u64> = Local::new(0);
    static SHARED: u64 = 0;
}

fn main() {
    let fault = env::args().nth(1).unwrap_or_default();
    static BOXED: std::sync::OnceLock<PerCpuBox<LocalLock<String>>> = std::sync::OnceLock::new();
    let boxed = BOXED.get_or_init(|| PerCpuBox::new(|cpu| LocalLock::new(cpu.to_string())));
    let races = fault == "race";

    let work = move || {
        for step in 0..20_000 {
            COUNT.this_cpu_inc();
            let mut item = CACHE.this_cpu_pop().unwrap_or_default();
            *item += 1;
            let _ = CACHE.this_cpu_push(item);
            let guard = PreemptGuard::new();
            LOCKED.local(&guard).lock().push(step);
            boxed.local(&guard).lock().push('.');
            if races {
                let first = percpu_runtime::cpus().next().unwrap();
                // SAFETY: none. This is the planted race.
                unsafe { *SHARED.per_cpu_ptr(first) += 1 };
            }
        }
        NAMES.with_borrow_mut(|names| names.push("still reachable".into()));
    };
    [(); 8].map(|()| thread::spawn(work)).into_iter().for_each(|thread| thread.join().unwrap());
    assert_eq!(COUNT.sum(), 160_000);
    if fault == "leak" {
        let lose = || (0..9).for_each(|_| mem::forget(black_box(vec![1u8; 99])));
        thread::spawn(lose).join().unwrap();
    }
}
