//! Hands out memory for boxes. A *position* names the same bytes in each area's blocks.
//!
//! The *ledger* is one more copy of each block, which belongs to no area. Its unused start is a
//! bitmap of the granules in use.
//!
//! Nothing here takes a lock or a guard, so a handler or a forked child never waits. Free memory
//! holds zeros in each area, and wholly free pages go back to the system.

use core::alloc::Layout;
use core::ops::Range;
use core::{error, fmt, iter, ptr, slice};

use super::blocks::{self, GRANULE, MAX_ALIGN, MAX_SIZE, value_granules};
use crate::backend::memory;
use crate::layout::area::BLOCKS;
use crate::layout::table;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

static LEDGER: [AtomicPtr<u8>; BLOCKS] = [const { AtomicPtr::new(ptr::null_mut()) }; BLOCKS];

/// Where the next search starts, for each power of two of granules. The second half is for
/// over-aligned values, which would lead the others past the near blocks.
static CURSORS: [AtomicU32; 2 * Position::GRANULE_BITS] =
    [const { AtomicU32::new(0) }; 2 * Position::GRANULE_BITS];
/// The granules in use, and those that were freed since the cursors last went back to the start.
static USED: AtomicUsize = AtomicUsize::new(0);
static FREED: AtomicUsize = AtomicUsize::new(0);

/// The last chunk that became free, or 0. It is not discarded until another is free, so that a box
/// that is made and dropped in a loop costs no system call.
static IDLE_CHUNK: AtomicU32 = AtomicU32::new(0);

/// Why a [`PerCpuBox`](crate::PerCpuBox) could not be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BoxError {
    /// The system, or the kernel's allocator, has no memory left.
    OutOfMemory,
    /// The 224 MiB that each CPU has for boxes have no gap that is large enough. A process has as
    /// much again for sizes that 256 does not divide. With rseq, values that are aligned to 256 or
    /// more may be kept to that part.
    Full,
    /// The value is larger than 112 MiB.
    TooLarge,
    /// The type is aligned to more than 4096 bytes.
    TooAligned,
}

impl fmt::Display for BoxError {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mib = MAX_SIZE >> 20;
        match self {
            Self::OutOfMemory => f.write_str("memory allocation for a per-CPU box failed"),
            Self::Full => write!(
                f,
                "per-CPU boxes have filled their {} MiB on each CPU; drop some, or keep large \
                 data behind a `Box`",
                2 * mib
            ),
            Self::TooLarge => {
                write!(f, "a per-CPU box holds at most {mib} MiB; keep the data behind a `Box`")
            }
            Self::TooAligned => write!(
                f,
                "a per-CPU box is aligned to at most {MAX_ALIGN} bytes; keep the data behind a `Box`"
            ),
        }
    }
}

impl error::Error for BoxError {}

/// A block, and a granule in it. It is never 0.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Position(pub(super) u32);

impl Position {
    const GRANULE_BITS: usize = 25;

    pub(super) fn new(block: usize, granule: usize) -> Self {
        Self((block << Self::GRANULE_BITS | granule) as u32)
    }

    pub(super) fn block(self) -> usize {
        self.0 as usize >> Self::GRANULE_BITS
    }

    pub(super) fn granule(self) -> usize {
        self.0 as usize % (1 << Self::GRANULE_BITS)
    }

    /// This position's value in the ledger.
    pub(super) fn in_ledger(self) -> *mut u8 {
        LEDGER[self.block()].load(Acquire).wrapping_add(self.granule() * GRANULE)
    }
}

fn cursor_for(layout: Layout) -> &'static AtomicU32 {
    let half = usize::from(blocks::is_over_aligned(layout.align()));
    &CURSORS[half * Position::GRANULE_BITS + granules_for(layout).ilog2() as usize]
}

/// The granules that a value takes. An empty one still needs an address and a flag.
pub(super) fn granules_for(layout: Layout) -> usize {
    layout.size().div_ceil(GRANULE).max(1)
}

/// A free position for a value, whose granules hold zeros in each area.
pub(super) fn allocate(layout: Layout) -> Result<Position, BoxError> {
    if layout.align() > MAX_ALIGN {
        return Err(BoxError::TooAligned);
    }
    if layout.size() > MAX_SIZE {
        return Err(BoxError::TooLarge);
    }
    let (count, align) = (granules_for(layout), layout.align().div_ceil(GRANULE));
    let (suitable, cursor) = (blocks::suitable(count, layout.align()), cursor_for(layout));
    for from in [Position(cursor.load(Relaxed)), Position(0)] {
        let later = suitable.start.max(from.block())..suitable.end;
        for block in later.filter(|&block| count <= value_granules(block).len()) {
            blocks::ensure(&LEDGER[block], block).ok_or(BoxError::OutOfMemory)?;
            let mut granules = value_granules(block);
            if block == from.block() {
                granules.start = granules.start.max(from.granule());
            }
            if let Some(granule) = Bitmap::of(block).claim_in(granules, count, align) {
                cursor.store(Position::new(block, granule + count).0, Relaxed);
                USED.fetch_add(count, Relaxed);
                return Ok(Position::new(block, granule));
            }
        }
    }
    Err(BoxError::Full)
}

/// # Safety
///
/// [`allocate`] gave the position for `layout`, and nothing uses its granules again. They and their
/// flags hold zeros in each area, and in the ledger.
pub(super) unsafe fn free(position: Position, layout: Layout) {
    let (block, first, count) = (position.block(), position.granule(), granules_for(layout));
    Bitmap::of(block).release(first..first + count);

    // A search from the start reads a word for each 64 granules in use. Waiting for as many to be
    // freed keeps the time of each step constant, and little free memory goes unseen.
    let used = USED.fetch_sub(count, Relaxed);
    if FREED.fetch_add(count, Relaxed) + count + 64 >= used / 64 {
        FREED.store(0, Relaxed);
        CURSORS.iter().for_each(|cursor| cursor.store(0, Relaxed));
    } else if cursor_for(layout).load(Relaxed) == position.0 + count as u32 {
        cursor_for(layout).store(position.0, Relaxed);
    }

    // A *chunk* is the granules of one page of flags. `clear` has given back those in the middle.
    let Some(page) = memory::discardable_page() else { return };
    for granule in [first, first + count - 1] {
        let chunk = Position::new(block, granule - granule % page);
        let granules = chunk.granule()..chunk.granule() + page;
        if holds_values(block, &granules) && Bitmap::of(block).last_used(granules).is_none() {
            let older = Position(IDLE_CHUNK.swap(chunk.0, Relaxed));
            if older.0 != 0 && older != chunk {
                discard_chunk(older, page);
            }
        }
    }
}

fn holds_values(block: usize, granules: &Range<usize>) -> bool {
    let values = value_granules(block);
    values.start <= granules.start && granules.end <= values.end
}

/// Gives a chunk's pages back to the system, unless a part of it is in use again.
fn discard_chunk(chunk: Position, page: usize) {
    let (block, bitmap) = (chunk.block(), Bitmap::of(chunk.block()));
    let claim =
        |first| holds_values(block, &(first..first + page)) && bitmap.claim(first..first + page);
    let mut granules = chunk.granule()..chunk.granule() + page;
    if !claim(granules.start) {
        return;
    }
    // A near block may start anywhere in a page, so its chunks share pages with their neighbours.
    if blocks::distance(block).is_some() {
        granules.start -= if claim(granules.start - page) { page } else { 0 };
        granules.end += if claim(granules.end) { page } else { 0 };
    }
    let discard = |copy: *mut u8, bytes_each: usize| {
        let bytes = copy.wrapping_add(granules.start * bytes_each);
        let pages = whole_pages(bytes, granules.len() * bytes_each, page);
        // SAFETY: the claims keep all users away from these pages. They hold zeros, whatever happens.
        _ = !pages.is_empty() && unsafe { memory::discard(bytes.add(pages.start), pages.len()) };
    };
    discard(LEDGER[block].load(Acquire), GRANULE);
    let copies = table::areas().map(|area| area.blocks()[block].load(Acquire));
    for copy in copies.filter(|copy| !copy.is_null()) {
        // Its flags, and then its values.
        discard(copy, 1);
        discard(copy, GRANULE);
    }
    bitmap.release(granules);
}

/// The offsets of the whole pages within `len` bytes, which are at least a page's worth.
fn whole_pages(bytes: *mut u8, len: usize, page: usize) -> Range<usize> {
    bytes.addr().wrapping_neg() % page..len - (bytes.addr() + len) % page
}

protect!(clear);

/// Makes `len` bytes zero. It gives back the pages of a large value, and makes no page resident.
///
/// # Safety
///
/// The bytes are in a block, and nothing else uses them meanwhile.
pub(super) unsafe fn clear(bytes: *mut u8, len: usize) {
    // SAFETY: each call is for a part of the bytes, which are the caller's.
    let zero = |part: Range<usize>| unsafe {
        if !crate::layout::template::is_zero(bytes.add(part.start), part.len()) {
            bytes.add(part.start).write_bytes(0, part.len());
        }
    };
    // Nothing is worth a system call below the smallest chunk.
    let page = (len >= MAX_ALIGN * GRANULE).then(memory::discardable_page).flatten();
    if let Some(page) = page.filter(|&page| len >= 2 * page) {
        let pages = whole_pages(bytes, len, page);
        // SAFETY: they are whole pages within the bytes.
        let are_zeros = unsafe {
            // Some emulators report success and do nothing, which this byte shows.
            let first = bytes.add(pages.start);
            first.write_volatile(1);
            memory::discard(first, pages.len()) && first.read_volatile() == 0
        };
        if are_zeros {
            return [0..pages.start, pages.end..len].into_iter().for_each(zero);
        }
    }
    zero(0..len);
}

/// One bit for each granule of a block, which is set while that is in use.
///
/// It needs no compare-and-swap, which on RISC-V a handler could undo.
struct Bitmap(&'static [AtomicUsize]);

const BITS: usize = usize::BITS as usize;

impl Bitmap {
    fn of(block: usize) -> Self {
        let words = LEDGER[block].load(Acquire).cast();
        // SAFETY: a position in a block exists only once the ledger has that. It started as zeros,
        // is never freed, and has no other use for its first 64th.
        Self(unsafe { slice::from_raw_parts(words, value_granules(block).end / BITS) })
    }

    /// The index of each word that `granules` touches, and their bits in it.
    fn words(granules: Range<usize>) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        (granules.start / BITS..granules.end.div_ceil(BITS)).map(move |word| {
            let below = granules.start.saturating_sub(word * BITS);
            let above = ((word + 1) * BITS).saturating_sub(granules.end);
            (word, (usize::MAX << below) & (usize::MAX >> above))
        })
    }

    fn first_free(&self, granules: Range<usize>) -> Option<usize> {
        Self::words(granules).find_map(|(word, bits)| {
            let free = !self.0[word].load(Relaxed) & bits;
            (free != 0).then(|| word * BITS + free.trailing_zeros() as usize)
        })
    }

    fn last_used(&self, granules: Range<usize>) -> Option<usize> {
        Self::words(granules).rev().find_map(|(word, bits)| {
            Some(word * BITS + (self.0[word].load(Relaxed) & bits).checked_ilog2()? as usize)
        })
    }

    /// Claims the first `count` free granules in a row, of which the first is a multiple of `align`.
    fn claim_in(&self, mut granules: Range<usize>, count: usize, align: usize) -> Option<usize> {
        loop {
            let first = self.first_free(granules.clone())?.next_multiple_of(align);
            let run = Some(first..first + count).filter(|run| run.end <= granules.end)?;
            granules.start = match self.last_used(run.clone()) {
                Some(used) => used + 1,
                None if self.claim(run) => return Some(first),
                None => first + 1,
            };
        }
    }

    /// Claims all of `granules`, or none.
    fn claim(&self, granules: Range<usize>) -> bool {
        for (word, bits) in Self::words(granules.clone()) {
            let others = self.0[word].fetch_or(bits, Acquire) & bits;
            if others != 0 {
                let earlier = Self::words(granules).take_while(|&(earlier, _)| earlier < word);
                self.release_bits(earlier.chain(iter::once((word, bits & !others))));
                return false;
            }
        }
        true
    }

    fn release(&self, granules: Range<usize>) {
        self.release_bits(Self::words(granules));
    }

    fn release_bits(&self, words: impl Iterator<Item = (usize, usize)>) {
        words.for_each(|(word, bits)| _ = self.0[word].fetch_and(!bits, Release));
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn bitmap_gives_the_first_fit_and_a_failed_claim_changes_nothing(
            steps in prop::collection::vec((0usize..500, 1usize..150, 0u32..6, any::<bool>()), 1..40),
        ) {
            static WORDS: [AtomicUsize; 512 / BITS] = [const { AtomicUsize::new(0) }; 512 / BITS];
            let (bitmap, mut model) = (Bitmap(&WORDS), [false; 512]);
            bitmap.release(0..512);
            for (from, count, shift, is_search) in steps {
                let fits = |&at: &usize| model.get(at..at + count).is_some_and(|run| !run.contains(&true));
                let (found, expected) = if is_search {
                    let mut aligned = (from..512).filter(|at| at % (1 << shift) == 0);
                    (bitmap.claim_in(from..512, count, 1 << shift), aligned.find(fits))
                } else {
                    let is_claimed = from + count <= 512 && bitmap.claim(from..from + count);
                    (is_claimed.then_some(from), Some(from).filter(fits))
                };
                prop_assert_eq!(found, expected);
                found.inspect(|&at| model[at..at + count].fill(true));
                let used: Vec<_> = (0..512).map(|at| bitmap.last_used(at..at + 1).is_some()).collect();
                prop_assert_eq!(&used, &model);
            }
        }
    }

    #[test]
    fn limits_are_those_documented() {
        assert_eq!(MAX_SIZE, 112 << 20);
    }
}
