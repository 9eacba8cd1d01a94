use percpu_runtime::PerCpuBox;

fn shorten<'a>(boxed: &'a PerCpuBox<&'static str>) -> &'a PerCpuBox<&'a str> {
    boxed //~ lifetime
}

fn main() {}
