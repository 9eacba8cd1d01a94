//! Where an area keeps its [`Claim`].

use super::protocol::{Claim, PARKED};
use crate::memory::{Area, runtime_variable};
use crate::word::atomic::AtomicUsize;

runtime_variable! {
    static CLAIM: Claim = Claim {
        // A new thread has the null base, which leads its sequences here. They must miss.
        owner: AtomicUsize::new(PARKED),
        nested: AtomicUsize::new(0),
        vacancy: AtomicUsize::new(PARKED),
        key: AtomicUsize::new(0),
    };
}

/// The template address of [`Claim::owner`].
#[cfg(has_rseq)]
#[inline]
pub(super) fn owner_address() -> usize {
    CLAIM.address() + core::mem::offset_of!(Claim, owner)
}

impl Area {
    #[inline]
    pub(super) fn claim(self) -> &'static Claim {
        self.get(&CLAIM)
    }
}
