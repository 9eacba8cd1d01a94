//! Memory that the image reserves, and the heap.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::UnsafeCell;
use core::ptr::{self, NonNull};

use linked_list_allocator::Heap;
use percpu_runtime::IrqGuard;
use spin::mutex::SpinMutex;

#[repr(C, align(4096))]
pub struct Reserved<const BYTES: usize>(UnsafeCell<[u8; BYTES]>);

// SAFETY: it hands out only raw pointers.
unsafe impl<const BYTES: usize> Sync for Reserved<BYTES> {}

impl<const BYTES: usize> Reserved<BYTES> {
    pub const fn new() -> Self {
        Self(UnsafeCell::new([0; BYTES]))
    }

    pub const fn bytes(&self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(NonNull::new(self.0.get()).unwrap().cast(), BYTES)
    }

    pub const fn end(&self) -> *mut u8 {
        self.0.get().cast::<u8>().wrapping_add(BYTES)
    }
}

pub type Stack = Reserved<{ 64 << 10 }>;

struct Allocator(SpinMutex<Heap>);

#[global_allocator]
static HEAP: Allocator = Allocator(SpinMutex::new(Heap::empty()));

pub fn init_heap() {
    static MEMORY: Reserved<{ 1 << 20 }> = Reserved::new();

    // SAFETY: the boot CPU does this once, and nothing else uses the memory.
    unsafe { HEAP.0.lock().init(MEMORY.bytes().as_ptr().cast(), MEMORY.bytes().len()) };
}

// SAFETY: each call is passed on to the heap, under its lock.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let memory = IrqGuard::scope(|_| self.0.lock().allocate_first_fit(layout));
        memory.map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: `alloc` gave this memory, with this layout.
        IrqGuard::scope(|_| unsafe {
            self.0.lock().deallocate(NonNull::new_unchecked(memory), layout)
        });
    }
}
