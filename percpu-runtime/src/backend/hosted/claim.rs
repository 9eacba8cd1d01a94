//! Where an area keeps its [`Claim`].

use super::protocol::{Claim, PARKED};
#[cfg(has_rseq)]
use crate::arch::rseq_abi::PUBLISHED;
use crate::memory::{Area, runtime_variable};
use crate::word::atomic::AtomicUsize;
#[cfg(has_rseq)]
use crate::word::atomic::{AtomicIsize, Ordering};

#[repr(C)]
struct Anchor {
    claim: Claim,
    /// Only the template's is used. It is here so that a call site needs one address for both.
    #[cfg(has_rseq)]
    published: AtomicIsize,
}

#[cfg(has_rseq)]
const _: () = assert!(
    core::mem::offset_of!(Anchor, claim.owner) == 0
        && core::mem::offset_of!(Anchor, published) == PUBLISHED
);

runtime_variable! {
    static CLAIM: Anchor = Anchor {
        claim: Claim {
            // A new thread has the null base, which leads its sequences here. They must miss.
            owner: AtomicUsize::new(PARKED),
            nested: AtomicUsize::new(0),
            vacancy: AtomicUsize::new(PARKED),
            key: AtomicUsize::new(0),
        },
        #[cfg(has_rseq)]
        published: AtomicIsize::new(0),
    };
}

/// The template address of [`Claim::owner`].
#[cfg(has_rseq)]
#[inline(always)]
pub(super) fn owner_address() -> usize {
    CLAIM.address()
}

/// Lets call sites run sequences with these offsets from the thread pointer.
///
/// # Safety
///
/// In each thread, they are as the fields of a `Context` say.
#[cfg(has_rseq)]
pub(super) unsafe fn publish(block: i32, thread: i32) {
    let word = core::ptr::with_exposed_provenance_mut(owner_address() + PUBLISHED);
    let pair = (thread as isize) << 32 | block.cast_unsigned() as isize;
    // SAFETY: it is the field of a static, and is atomic.
    unsafe { AtomicIsize::from_ptr(word) }.store(pair, Ordering::Release);
}

impl Area {
    #[inline]
    pub(super) fn claim(self) -> &'static Claim {
        &self.get(&CLAIM).claim
    }
}
