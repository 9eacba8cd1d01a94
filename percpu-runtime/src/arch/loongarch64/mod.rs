//! loongarch64, for kernels only.

pub(crate) mod cpu;

pub(crate) use super::generic::local;
