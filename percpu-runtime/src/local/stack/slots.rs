//! A stack of untyped words, as its owner changes it.
//!
//! A push writes a slot and the head, and a handler may come between the two. Nothing can stop the
//! interrupted code from finishing a store, so the handler must not rely on that slot. Instead, a
//! push or a pop takes effect in one step, by pointing the head at an [`Overlay`] on its own call
//! stack. Handlers use the overlay in place of the head and of that one slot. The interrupted code
//! then copies it back, until no handler has come meanwhile.

use core::ptr;

use crate::arch;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicPtr, compiler_fence};
use crate::word::op::{CompareSwap, Operands};

type Word = AtomicPtr<()>;

const SLOT: usize = size_of::<Word>();
/// Set in a head that points at an overlay. Any other head is the number of bytes in use.
const OVERLAID: usize = 1;
/// Set beside that by each handler that uses the overlay.
const TOUCHED: usize = 2;

/// The layout is the one that the sequences `push` and `pop` expect.
#[repr(C)]
pub(crate) struct Slots<const N: usize> {
    head: Word,
    slots: [Word; N],
}

#[repr(align(4))]
struct Overlay {
    head: Word,
    index: usize,
    slot: Word,
}

impl<const N: usize> Slots<N> {
    pub(super) const fn new() -> Self {
        const { assert!(N <= 1 << 27, "a `LocalStack` holds at most 2^27 items") };
        Self { head: Word::new(ptr::null_mut()), slots: [const { Word::new(ptr::null_mut()) }; N] }
    }

    /// The number of items, unless the owner is in the middle of a change. Any CPU may ask.
    #[inline]
    pub(crate) fn settled_len(&self) -> Option<usize> {
        let head = self.head.load(Relaxed).addr();
        (head & OVERLAID == 0).then_some(head / SLOT)
    }

    /// The items, from the bottom. In a forked child, a stack that was being changed gives none.
    pub(super) fn words(&mut self) -> impl Iterator<Item = *mut ()> {
        self.slots[..self.settled_len().unwrap_or(0)].iter().map(|slot| slot.load(Relaxed))
    }

    /// # Safety
    ///
    /// The caller owns the stack's area. So each overlay belongs to code that it has interrupted.
    #[inline]
    pub(crate) unsafe fn len(&self) -> usize {
        // SAFETY: the terms are the same.
        unsafe { self.innermost_head() }.load(Relaxed).addr() / SLOT
    }

    /// Tells whether there was room.
    ///
    /// # Safety
    ///
    /// As for [`len`](Self::len).
    #[inline]
    pub(crate) unsafe fn push(&self, word: *mut ()) -> bool {
        // SAFETY: the terms are the same.
        unsafe { self.exchange(word, |len| (len < N).then(|| (len, len + 1))) }.is_some()
    }

    /// # Safety
    ///
    /// As for [`len`](Self::len).
    #[inline]
    pub(crate) unsafe fn pop(&self) -> Option<*mut ()> {
        // SAFETY: the terms are the same.
        unsafe { self.exchange(ptr::null_mut(), |len| len.checked_sub(1).map(|top| (top, top))) }
    }

    /// Swaps `word` with a slot and sets the length, as one step. `plan` gives the slot's index and
    /// the new length for the present length, or refuses.
    ///
    /// # Safety
    ///
    /// As for [`len`](Self::len).
    #[inline]
    unsafe fn exchange(
        &self,
        word: *mut (),
        plan: impl Fn(usize) -> Option<(usize, usize)>,
    ) -> Option<*mut ()> {
        // SAFETY: the terms are the same.
        let head = unsafe { self.innermost_head() };
        loop {
            let used = head.load(Relaxed);
            let (index, len) = plan(used.addr() / SLOT)?;
            // SAFETY: as above.
            let slot = unsafe { self.slot_under(head, index) };
            let new_head = Word::new(ptr::without_provenance_mut(len * SLOT));
            let overlay = Overlay { head: new_head, index, slot: Word::new(word) };
            let link = ptr::from_ref(&overlay).cast::<()>().cast_mut().map_addr(|at| at | OVERLAID);
            // SAFETY: only the owner writes a head.
            let replace = |old, new| unsafe { replace(head, old, new) };
            if !replace(used, link) {
                continue;
            }
            let found = slot.load(Relaxed);
            loop {
                slot.store(overlay.slot.load(Relaxed), Relaxed);
                if replace(link, overlay.head.load(Relaxed)) {
                    return Some(found);
                }
                head.store(link, Relaxed);
                compiler_fence(SeqCst);
            }
        }
    }

    /// The head that is in force. Whenever the caller reads it, it is a number of bytes.
    ///
    /// # Safety
    ///
    /// As for [`len`](Self::len).
    #[inline]
    unsafe fn innermost_head(&self) -> &Word {
        let mut head = &self.head;
        // SAFETY: the terms are the same.
        while let Some(overlay) = unsafe { overlay_at(head) } {
            head.store(head.load(Relaxed).map_addr(|link| link | TOUCHED), Relaxed);
            head = &overlay.head;
        }
        head
    }

    /// The word that stands for slot `index` while `innermost` is the head in force.
    ///
    /// # Safety
    ///
    /// As for [`len`](Self::len).
    #[inline]
    unsafe fn slot_under<'a>(&'a self, innermost: &Word, index: usize) -> &'a Word {
        let (mut head, mut slot) = (&self.head, &self.slots[index]);
        while !ptr::eq(head, innermost) {
            // SAFETY: the terms are the same, and each head before the innermost has an overlay.
            let overlay = unsafe { overlay_at(head).unwrap_unchecked() };
            if overlay.index == index {
                slot = &overlay.slot;
            }
            head = &overlay.head;
        }
        slot
    }
}

/// # Safety
///
/// Any overlay belongs to code that the caller has interrupted, and so outlives the caller.
#[inline]
unsafe fn overlay_at(head: &Word) -> Option<&Overlay> {
    let link = head.load(Relaxed);
    compiler_fence(SeqCst);
    let overlay = link.map_addr(|link| link & !(OVERLAID | TOUCHED)).cast();
    // SAFETY: the caller says so.
    (link.addr() & OVERLAID != 0).then(|| unsafe { &*overlay })
}

/// A compare-and-swap that is in program order for handlers.
///
/// # Safety
///
/// No other CPU writes `head` meanwhile.
#[inline]
unsafe fn replace(head: &Word, expected: *mut (), value: *mut ()) -> bool {
    compiler_fence(SeqCst);
    // SAFETY: the terms are the same.
    let found = unsafe { arch::local::apply::<CompareSwap, _>(head, Operands { value, expected }) };
    compiler_fence(SeqCst);
    found == expected
}
