//! Hands out positions in the blocks, in constant time. A position is the same in each area.
//!
//! Each class has a list of free positions. The links are kept in one more copy of each block, the
//! ledger's own, so freeing needs no memory. Its flags are never set. Each change is one store, which
//! [`Lock`] needs.

use core::ptr;

use super::block;
use super::error::BoxError;
use super::lock::Lock;
use super::sizes::{self, CLASSES, Class, GRANULE};
use crate::cpu::irq_guard::IrqGuard;
use crate::memory::BLOCKS;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

static LOCK: Lock = Lock::new();
/// The first free position of each class, packed, or 0.
static FREE: [AtomicU32; CLASSES] = [const { AtomicU32::new(0) }; CLASSES];
/// Where the part of each block that was never handed out starts, or 0.
static TOP: [AtomicUsize; BLOCKS] = [const { AtomicUsize::new(0) }; BLOCKS];
static OWN_BLOCKS: [AtomicPtr<u8>; BLOCKS] = [const { AtomicPtr::new(ptr::null_mut()) }; BLOCKS];

#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) block: usize,
    pub(super) offset: usize,
}

impl Position {
    const BLOCK_BITS: u32 = 5;

    fn pack(self) -> u32 {
        (self.offset << Self::BLOCK_BITS | self.block) as u32
    }

    fn unpack(packed: u32) -> Self {
        let packed = packed as usize;
        Self { block: packed % (1 << Self::BLOCK_BITS), offset: packed >> Self::BLOCK_BITS }
    }

    /// This position in the ledger's own block.
    pub(super) fn in_ledger(self) -> *mut u8 {
        OWN_BLOCKS[self.block].load(Relaxed).wrapping_add(self.offset)
    }

    fn link(self) -> &'static AtomicU32 {
        &self.words()[0]
    }

    /// A count for the position's user, who finds it at zero and leaves it so.
    pub(super) fn spare_count(self) -> &'static AtomicU32 {
        &self.words()[1]
    }

    fn words(self) -> &'static [AtomicU32; GRANULE / 4] {
        // SAFETY: a position exists only once its block does. It is aligned, and blocks are zeroed
        // and never freed.
        unsafe { &*self.in_ledger().cast() }
    }
}

fn locked<R>(f: impl FnOnce() -> R) -> R {
    IrqGuard::scope(|_| LOCK.with(f))
}

/// A free position, and whether it is new, so that each area has only zeros there.
pub(super) fn allocate(class: Class) -> Result<(Position, bool), BoxError> {
    let take = || match pop(class) {
        Some(position) => Ok((position, false)),
        None => carve(class).map(|position| (position, true)),
    };
    loop {
        let block = match locked(take) {
            Ok(taken) => return Ok(taken),
            Err(missing) => missing.ok_or(BoxError::Full)?,
        };
        block::ensure(&OWN_BLOCKS[block], block, 0, 0)?;
    }
}

pub(super) fn free(position: Position, class: Class) {
    locked(|| push(position, class));
}

fn pop(class: Class) -> Option<Position> {
    let first = FREE[class.index].load(Relaxed);
    let position = (first != 0).then(|| Position::unpack(first))?;
    FREE[class.index].store(position.link().load(Relaxed), Release);
    Some(position)
}

fn push(position: Position, class: Class) {
    position.link().store(FREE[class.index].load(Relaxed), Relaxed);
    FREE[class.index].store(position.pack(), Release);
}

/// Takes a new position from the first block with room.
///
/// The error names a block that has to be allocated first, if there is one with room.
fn carve(class: Class) -> Result<Position, Option<usize>> {
    for block in class.blocks() {
        let mut top = TOP[block].load(Relaxed).max(sizes::first_slot(block));
        let offset = top.next_multiple_of(class.align());
        if offset + class.size > sizes::size(block) {
            continue;
        }
        if OWN_BLOCKS[block].load(Acquire).is_null() {
            return Err(Some(block));
        }
        TOP[block].store(offset + class.size, Release);
        // What alignment skips is kept for smaller values.
        while top < offset {
            let piece = Class::of(1 << top.trailing_zeros());
            push(Position { block, offset: top }, piece);
            top += piece.size;
        }
        return Ok(Position { block, offset });
    }
    Err(None)
}
