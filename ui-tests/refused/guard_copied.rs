use percpu_runtime::PreemptGuard;

fn main() {
    let guard = PreemptGuard::new();
    drop(guard);
    drop(guard); //~ E0382
}
