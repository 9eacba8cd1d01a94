use percpu_runtime::PreemptGuard;

fn main() {
    #[deny(unused_must_use)]
    PreemptGuard::new(); //~ bind it to a name
}
