//! Declares only zero-sized variables.

use percpu_runtime::{backend, cpus, define_per_cpu, variables};

define_per_cpu! {
    static UNIT: () = ();
    static NONE: [u128; 0] = [];
}

fn main() {
    assert_eq!((UNIT.iter().count(), variables().count()), (cpus().count(), 2));
    assert!(NONE.iter().all(|none| std::hint::black_box(none.as_ptr()).is_aligned()));
    println!("{}", backend());
}
