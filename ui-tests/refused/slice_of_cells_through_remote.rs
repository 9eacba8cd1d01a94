use std::cell::Cell;

use percpu_runtime::{CpuId, PerCpuBox};

fn peek(cells: &PerCpuBox<[Cell<u8>]>, cpu: CpuId) {
    cells.remote(cpu); //~ Cell<u8>
}

fn main() {}
