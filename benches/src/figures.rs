//! What both benchmarks use to make a figure.

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// A field of `/proc/self/status`.
pub fn resident_kib(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").expect("this is Linux");
    let line = status.lines().find_map(|line| line.strip_prefix(field)).expect("it has the field");
    line.trim_matches(|letter: char| !letter.is_ascii_digit()).parse().expect("it is a number")
}

pub fn nanoseconds_each(count: usize, work: impl FnOnce()) -> f64 {
    let start = std::time::Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1e9 / count as f64
}
