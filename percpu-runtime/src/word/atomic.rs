//! The atomic types. Each other file takes them from here.

pub(crate) use core::sync::atomic::*;
