use percpu_runtime::{field, per_cpu};

#[per_cpu]
static T: (&(u8,),) = (&(1,),);

fn main() {
    let _ = field!(T.0.0); //~ cannot pass through a type that implements `Deref`
}
