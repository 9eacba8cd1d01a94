//! What each thread keeps, and how code finds that.
//!
//! A thread *points at* the area that it used last. It holds a guard exactly when that area's owner
//! is the thread's token. So a sequence takes a guard with one store, and a signal handler never
//! finds the state half changed. The state needs no destructor, so other destructors can use it.

use core::ptr;

use super::os;
use super::protocol::Token;
use crate::layout::area::Area;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicIsize, AtomicPtr, AtomicU32, compiler_fence};
use crate::word::recursion::Recursion;

/// [`Thread::mode`] until the thread's first use.
pub(super) const UNPREPARED: isize = 0;
/// [`Thread::mode`] of a thread that runs no sequences, and claims by compare-and-swap.
pub(super) const PORTABLE: isize = 1;

#[repr(C)]
pub(super) struct Thread {
    /// The base of the area, or null until the thread has had one. It is first, for the sequences.
    ///
    /// It is only ever an area that this thread found free. So its owner is never a dead thread
    /// that had the same token.
    base: AtomicPtr<u8>,
    /// [`UNPREPARED`], [`PORTABLE`], or the offset of its rseq block from the thread pointer.
    pub(super) mode: AtomicIsize,
    /// The CPU that the system last named, and how many more uses that answer serves.
    cpu: AtomicU32,
    cpu_uses_left: AtomicU32,
    /// For registering with the kernel, where no block is shared. ELF honours its alignment.
    #[cfg(has_rseq)]
    pub(super) own_block: crate::arch::sequence::Block,
}

/// How many further uses an answer of the system's serves: none, unless asking is slow.
pub(super) static CPU_REUSES: AtomicU32 = AtomicU32::new(0);

protect!(CPU_REUSES, by_thread_local, task_id);

/// The state as the compiler finds it. Where the loader can merge symbols, the thread-local's must
/// stay out of other crates.
#[cfg_attr(elf_process, inline(never))]
#[cfg_attr(not(elf_process), inline(always))]
fn by_thread_local() -> *const Thread {
    std::thread_local! {
        static THREAD: Thread = const {
            Thread {
                base: AtomicPtr::new(ptr::null_mut()),
                mode: AtomicIsize::new(UNPREPARED),
                cpu: AtomicU32::new(0),
                cpu_uses_left: AtomicU32::new(0),
                #[cfg(has_rseq)]
                own_block: crate::arch::sequence::Block::unregistered(),
            }
        };
    }
    THREAD.with(ptr::from_ref)
}

/// Calls `f` with this thread's state.
///
/// The caller must be `#[inline(never)]`, or inside such a function of ours. In a user's function,
/// the compiler would keep the address while a coroutine moves to another thread.
#[inline(always)]
pub(super) fn with<R>(f: impl FnOnce(&Thread) -> R) -> R {
    // SAFETY: the state lives as long as its thread, and the reference does not leave `f`.
    f(unsafe { &*shortcut::find().unwrap_or_else(by_thread_local) })
}

/// As [`with`], but it may give `None` instead of calling a function that clobbers registers.
#[inline(always)]
pub(super) fn try_with<R>(f: impl FnOnce(&Thread) -> Option<R>) -> Option<R> {
    let thread =
        shortcut::find().or_else(|| cfg!(not(has_tls_descriptors)).then(by_thread_local))?;
    // SAFETY: the state lives as long as its thread, and the reference does not leave `f`.
    f(unsafe { &*thread })
}

/// A number, neither 0 nor 1, that no other running thread has.
#[inline(never)]
pub(crate) fn task_id() -> usize {
    with(Thread::token).0
}

/// Records a call that makes the copy in `area`, and gives its depth.
#[inline]
pub(crate) fn enter(calls: &Recursion, area: Area, _frame: usize) -> u32 {
    calls.enter(task_id().wrapping_add(area.index()), |difference| difference == 0)
}

impl Thread {
    /// With sequences it is the thread pointer, which is what one stores to claim an area.
    #[inline]
    pub(super) fn token(&self) -> Token {
        #[cfg(has_rseq)]
        return Token(crate::arch::rseq::thread_pointer().addr());
        #[cfg(not(has_rseq))]
        return Token(ptr::from_ref(self).addr());
    }

    /// The area that the thread points at.
    #[inline]
    pub(super) fn area(&self) -> Option<Area> {
        let base = self.base.load(Relaxed);
        // SAFETY: `point_at` stores only bases.
        (!base.is_null()).then(|| unsafe { Area::from_base(base) })
    }

    /// # Safety
    ///
    /// The thread is prepared, and has found `area` free at some time.
    #[inline]
    pub(super) unsafe fn point_at(&self, area: Area) {
        self.base.store(area.base(), Relaxed);
        compiler_fence(SeqCst);
    }

    /// The CPU that the system says the thread is on, or said not long ago.
    #[inline(always)]
    pub(super) fn recent_cpu(&self) -> usize {
        if let Some(uses_left) = self.cpu_uses_left.load(Relaxed).checked_sub(1) {
            self.cpu_uses_left.store(uses_left, Relaxed);
            return self.cpu.load(Relaxed) as usize;
        }
        let (cpu, reuses) = (os::current_cpu(), CPU_REUSES.load(Relaxed));
        if reuses > 0 {
            self.cpu.store(cpu as u32, Relaxed);
            self.cpu_uses_left.store(reuses, Relaxed);
        }
        cpu
    }

    /// Makes the next [`recent_cpu`](Self::recent_cpu) ask the system.
    #[inline]
    pub(super) fn forget_cpu(&self) {
        self.cpu_uses_left.store(0, Relaxed);
    }
}

/// Finds the state without `__tls_get_addr`, which is slow, and may call `malloc` after any `dlopen`.
///
/// A program's thread-local storage is at one offset from each thread's pointer. So is a shared
/// object's, if the loader had room for it there. A TLS descriptor asks for that room, and unlike
/// initial-exec storage, it does without when there is none. Its function then finds the storage,
/// and allocates only on a thread's first call. Stable Rust emits no descriptors, so assembly has
/// one for a byte of its own, from which the state is at a fixed distance.
#[cfg(has_elf_tls)]
pub(super) mod shortcut {
    use core::ptr;

    use super::{AtomicIsize, Relaxed, Thread, by_thread_local};
    use crate::arch::rseq;

    /// The state's offset from each thread's pointer, or 0 if that is not fixed or not yet known.
    static OFFSET: AtomicIsize = AtomicIsize::new(0);
    #[cfg(has_tls_descriptors)]
    static DESCRIPTOR: super::AtomicPtr<[usize; 2]> = super::AtomicPtr::new(ptr::null_mut());
    /// The state's distance from the byte that the descriptor finds.
    #[cfg(has_tls_descriptors)]
    static PAST_DESCRIPTORS_BYTE: AtomicIsize = AtomicIsize::new(0);

    protect!(OFFSET);
    #[cfg(has_tls_descriptors)]
    protect!(DESCRIPTOR, PAST_DESCRIPTORS_BYTE);

    /// For the constructor. It gives the state's offset, if each thread has the same.
    pub(in crate::process) fn learn(is_in_program: bool) -> Option<isize> {
        let offset =
            by_thread_local().expose_provenance().wrapping_sub(rseq::thread_pointer().addr());
        let is_fixed = is_in_program || learn_descriptor(offset.cast_signed());
        is_fixed.then_some(offset.cast_signed()).inspect(|&offset| OFFSET.store(offset, Relaxed))
    }

    /// Tells whether the offset is fixed. If not, it keeps the descriptor for [`find`].
    #[cfg(has_tls_descriptors)]
    fn learn_descriptor(offset: isize) -> bool {
        let (of_byte, Some(descriptor)) = rseq::tls_descriptor() else { return true };
        // The second word is the fixed offset, or else a pointer, which is never this small.
        if descriptor[1] == of_byte.cast_unsigned() && of_byte.unsigned_abs() < 1 << 20 {
            return true;
        }
        PAST_DESCRIPTORS_BYTE.store(offset.wrapping_sub(of_byte), Relaxed);
        DESCRIPTOR.store(ptr::from_ref(descriptor).cast_mut(), super::SeqCst);
        false
    }

    #[cfg(not(has_tls_descriptors))]
    fn learn_descriptor(_: isize) -> bool {
        false
    }

    #[inline(always)]
    pub(super) fn find() -> Option<*const Thread> {
        let offset = Some(OFFSET.load(Relaxed)).filter(|&offset| offset != 0);
        #[cfg(has_tls_descriptors)]
        let offset = offset.or_else(|| {
            let descriptor =
                ptr::NonNull::new(DESCRIPTOR.load(core::sync::atomic::Ordering::Acquire))?;
            // SAFETY: `learn_descriptor` stored it.
            let of_byte = unsafe { rseq::call_tls_descriptor(descriptor.as_ptr()) };
            Some(of_byte.wrapping_add(PAST_DESCRIPTORS_BYTE.load(Relaxed)))
        });
        Some(ptr::with_exposed_provenance(
            rseq::thread_pointer().addr().wrapping_add_signed(offset?),
        ))
    }
}

#[cfg(not(has_elf_tls))]
mod shortcut {
    #[inline(always)]
    pub(super) fn find() -> Option<*const super::Thread> {
        None
    }
}
