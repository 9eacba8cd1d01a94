use percpu_runtime::define_per_cpu;

// Another macro's fragment can hold a semicolon. It must not end the initialiser.
macro_rules! declare {
    ($item:item) => {
        define_per_cpu!(#[per_cpu(lazy)] static X: u8 = $item;);
    };
}

declare!(struct X;); //~ expected expression

fn main() {}
