use percpu_runtime::Local;

fn main() {
    let _ = Local::new(1u64) as u64; //~ E0605
}
