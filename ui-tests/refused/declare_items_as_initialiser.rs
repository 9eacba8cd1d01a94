use percpu_runtime::{define_per_cpu, per_cpu};

macro_rules! declare {
    ($item:item) => {
        define_per_cpu!(#[per_cpu(lazy)] static X: u8 = $item;); //~ expected expression
    };
}

declare!(use OTHER as X;);

fn main() {}
