//! Catches a function that calls itself without end, before the stack runs out.
//!
//! A flag would not do, as other tasks and handlers may be in the function at the same time.
//! Recursion is a run of calls by one task, of which none returns.

use super::atomic::AtomicU32;
use super::atomic::Ordering::Relaxed;

const MARK_BITS: u32 = 24;
const MARK: u32 = (1 << MARK_BITS) - 1;

/// The length of the current run of calls, above the low bits of its last call's mark.
///
/// Calls that race may shorten a run, which only delays the verdict. Zero is no run.
#[repr(transparent)]
pub(crate) struct Recursion(AtomicU32);

impl Recursion {
    /// The length at which a run stops growing.
    pub(crate) const LONGEST: u32 = u32::MAX >> MARK_BITS;

    pub(crate) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// The length of the current run.
    #[inline]
    pub(crate) fn depth(&self) -> u32 {
        self.0.load(Relaxed) >> MARK_BITS
    }

    /// Records a call, and gives the length of its run.
    ///
    /// `mark` stands for the task: its id, or an address in its stack. `is_nested` tells whether
    /// a mark that is so far below the last one is the same task's.
    #[inline]
    pub(crate) fn enter(&self, mark: usize, is_nested: impl Fn(usize) -> bool) -> u32 {
        let (last, mark) = (self.0.load(Relaxed), mark as u32 & MARK);
        let descent = last.wrapping_sub(mark) & MARK;
        let earlier = if is_nested(descent as usize) { last >> MARK_BITS } else { 0 };
        let depth = Self::LONGEST.min(earlier + 1);
        self.0.store(depth << MARK_BITS | mark, Relaxed);
        depth
    }

    /// Records that a call has ended, which ends any run.
    #[inline]
    pub(crate) fn leave(&self) {
        self.0.store(0, Relaxed);
    }
}

/// Panics for an initialiser that needs its own value.
///
/// Formatting calls the allocator, which may be what has re-entered. That then comes here again,
/// with `is_again`, and gets a message that needs no formatting.
#[cold]
#[inline]
pub(crate) fn refuse_reentry(type_name: &str, is_again: bool) -> ! {
    assert!(
        !is_again,
        "the initialiser of a per-CPU value re-entered its own variable, perhaps through the \
         allocator; an allocator needs a static with a constant value"
    );
    panic!(
        "the initialiser of a per-CPU `{type_name}` re-entered its own variable, or the allocator \
         that it calls did; compute the value without using the variable"
    );
}

#[test]
fn only_nested_calls_that_have_not_returned_make_a_run() {
    let (recursion, is_nested) = (Recursion::new(), |descent| (1..100).contains(&descent));
    let depths = [1000, 950, 900, 900, 850, 100].map(|mark| recursion.enter(mark, is_nested));
    assert_eq!(depths, [1, 2, 3, 1, 2, 1]);
    recursion.leave();
    assert_eq!((recursion.depth(), recursion.enter(50, is_nested)), (0, 1));
}
