//! The atomic types. Each other file takes them from here.

pub(crate) use core::sync::atomic::*;

#[cfg(not(target_has_atomic = "ptr"))]
pub(crate) use super::locked::{
    AtomicBool, AtomicI8, AtomicI16, AtomicI32, AtomicIsize, AtomicPtr, AtomicU8, AtomicU16,
    AtomicU32, AtomicUsize,
};
