//! A stack of untyped words, as its owner changes it.
//!
//! A push writes an entry and the head, and a handler may come between the two. Nothing can stop the
//! interrupted code from finishing a store, so the handler must not rely on that entry. Instead, a
//! push or a pop takes effect in one step, by pointing the head at an [`Overlay`] on its own call
//! stack. Handlers use the overlay in place of the head and of that one entry. The interrupted code
//! then copies it back, until no handler has come meanwhile.

use core::ptr;

use crate::arch;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicPtr, compiler_fence};
use crate::word::op::{CompareSwap, Operands};

type Word = AtomicPtr<()>;

const ENTRY: usize = size_of::<Word>();
/// Set in a head that points at an overlay. Any other head is the number of bytes in use.
const OVERLAID: usize = 1;
/// Set beside that by each handler that uses the overlay.
const TOUCHED: usize = 2;

/// The layout is the one that the sequences `push` and `pop` expect.
#[repr(C)]
pub(super) struct RawStack<const N: usize> {
    head: Word,
    entries: [Word; N],
}

#[repr(align(4))]
struct Overlay {
    head: Word,
    index: usize,
    entry: Word,
}

impl<const N: usize> RawStack<N> {
    pub(super) const fn new() -> Self {
        const { assert!(N <= 1 << 27, "a `LocalStack` holds at most 2^27 items") };
        Self {
            head: Word::new(ptr::null_mut()),
            entries: [const { Word::new(ptr::null_mut()) }; N],
        }
    }

    /// The number of items, unless the owner is in the middle of a change. Any CPU may ask.
    #[inline]
    pub(super) fn settled_len(&self) -> Option<usize> {
        let head = self.head.load(Relaxed).addr();
        (head & OVERLAID == 0).then_some(head / ENTRY)
    }

    /// The items, from the bottom. In a forked child, a stack that was being changed gives none.
    pub(super) fn words(&mut self) -> impl Iterator<Item = *mut ()> {
        self.entries[..self.settled_len().unwrap_or(0)].iter().map(|entry| entry.load(Relaxed))
    }

    /// # Safety
    ///
    /// The caller owns the stack's area.
    #[inline]
    pub(super) unsafe fn len(&self) -> usize {
        // SAFETY: the caller is the owner.
        unsafe { self.innermost_head() }.load(Relaxed).addr() / ENTRY
    }

    /// Tells whether there was room.
    ///
    /// # Safety
    ///
    /// The caller owns the stack's area.
    #[inline]
    pub(super) unsafe fn push(&self, word: *mut ()) -> bool {
        // SAFETY: the caller is the owner.
        unsafe { self.exchange(word, |len| (len < N).then(|| (len, len + 1))) }.is_some()
    }

    /// # Safety
    ///
    /// The caller owns the stack's area.
    #[inline]
    pub(super) unsafe fn pop(&self) -> Option<*mut ()> {
        // SAFETY: the caller is the owner.
        unsafe { self.exchange(ptr::null_mut(), |len| len.checked_sub(1).map(|top| (top, top))) }
    }

    /// Swaps `word` with an entry and sets the length, as one step. `plan` gives the entry's index and
    /// the new length for the present length, or refuses.
    ///
    /// # Safety
    ///
    /// The caller owns the stack's area.
    #[inline]
    unsafe fn exchange(
        &self,
        word: *mut (),
        plan: impl Fn(usize) -> Option<(usize, usize)>,
    ) -> Option<*mut ()> {
        // SAFETY: the caller is the owner.
        let head = unsafe { self.innermost_head() };
        loop {
            let used = head.load(Relaxed);
            let (index, len) = plan(used.addr() / ENTRY)?;
            // SAFETY: the caller is the owner.
            let entry = unsafe { self.entry_under(head, index) };
            let new_head = Word::new(ptr::without_provenance_mut(len * ENTRY));
            let overlay = Overlay { head: new_head, index, entry: Word::new(word) };
            let link = ptr::from_ref(&overlay).cast::<()>().cast_mut().map_addr(|at| at | OVERLAID);
            // SAFETY: only the owner writes a head.
            let replace = |old, new| unsafe { replace(head, old, new) };
            if !replace(used, link) {
                continue;
            }
            let found = entry.load(Relaxed);
            loop {
                entry.store(overlay.entry.load(Relaxed), Relaxed);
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
    /// The caller owns the stack's area.
    #[inline]
    unsafe fn innermost_head(&self) -> &Word {
        let mut head = &self.head;
        // SAFETY: only the owner makes overlays, so each belongs to code that the caller interrupted.
        while let Some(overlay) = unsafe { overlay_at(head) } {
            head.store(head.load(Relaxed).map_addr(|link| link | TOUCHED), Relaxed);
            head = &overlay.head;
        }
        head
    }

    /// The word that stands for entry `index` while `innermost` is the head in force.
    ///
    /// # Safety
    ///
    /// The caller owns the stack's area.
    #[inline]
    unsafe fn entry_under<'a>(&'a self, innermost: &Word, index: usize) -> &'a Word {
        let (mut head, mut entry) = (&self.head, &self.entries[index]);
        while !ptr::eq(head, innermost) {
            // SAFETY: the caller is the owner, and each head before the innermost has an overlay.
            let overlay = unsafe { overlay_at(head).unwrap_unchecked() };
            if overlay.index == index {
                entry = &overlay.entry;
            }
            head = &overlay.head;
        }
        entry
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
    // SAFETY: the overlay is on the stack of interrupted code.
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
    // SAFETY: no other CPU writes the head.
    let found = unsafe { arch::local::apply::<CompareSwap, _>(head, Operands { value, expected }) };
    compiler_fence(SeqCst);
    found == expected
}
