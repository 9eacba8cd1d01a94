fn main() {
    let _guard = percpu_runtime::PreemptGuard::assume(); //~ E0133
}
