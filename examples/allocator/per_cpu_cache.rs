//! An allocator that keeps a few small blocks for each CPU, in front of the system's.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::NonNull;

use percpu_runtime::{LocalStack, field, per_cpu};

pub const STEP: usize = 32;
pub const CLASSES: usize = 8;
pub const DEPTH: usize = 32;

/// A stack of free blocks for each size class.
#[per_cpu]
pub static FREE: [LocalStack<NonNull<u8>, DEPTH>; CLASSES] = [const { LocalStack::new() }; CLASSES];

pub struct PerCpuCache;

/// The class of a small layout, and the layout of that class's blocks.
#[inline]
fn classify(layout: Layout) -> Option<(usize, Layout)> {
    let class = layout.size().wrapping_sub(1) / STEP;
    let is_small = class < CLASSES && layout.align() <= 16;
    is_small.then(|| Some((class, Layout::from_size_align((class + 1) * STEP, 16).ok()?)))?
}

// SAFETY: each block comes from `System` with its class's layout, which covers the one asked for.
// A block is on at most one stack, and only while it is free.
unsafe impl GlobalAlloc for PerCpuCache {
    #[inline]
    unsafe fn alloc(&self, mut layout: Layout) -> *mut u8 {
        if let Some((class, of_class)) = classify(layout) {
            if let Some(block) = field!(FREE[class]).this_cpu_pop() {
                return block.as_ptr();
            }
            layout = of_class;
        }
        // SAFETY: the size is not zero.
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, mut layout: Layout) {
        if let Some((class, of_class)) = classify(layout) {
            // SAFETY: `alloc` gave the block, so it is not null.
            if field!(FREE[class]).this_cpu_push(unsafe { NonNull::new_unchecked(block) }).is_ok() {
                return;
            }
            layout = of_class;
        }
        // SAFETY: `alloc` got the block with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}
