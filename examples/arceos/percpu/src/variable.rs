//! The methods of a `#[def_percpu]` variable. They keep ArceOS's rules, not the library's.

use core::marker::PhantomData;

use kernel_guard::NoPreempt;
use percpu_runtime::{CpuId, Local, PerCpu, Scalar};

/// Room in ArceOS's `.percpu` section, of which only the address is used.
///
/// It is read-only. The linker puts a section that its script does not name after the last one of
/// the same kind, so the library's writable ones would otherwise follow it to address 0.
#[doc(hidden)]
#[repr(align(64))]
pub struct Placeholder<const BYTES: usize>([u8; BYTES]);

impl<const BYTES: usize> Placeholder<BYTES> {
    pub const NEW: Self = Self([0; BYTES]);
}

/// A per-CPU `T`, which is stored as an `S`.
pub struct Variable<T, S>(*const PerCpu<S>, PhantomData<T>);

impl<T: 'static, S: 'static> Variable<T, S> {
    /// # Safety
    ///
    /// `copies` is a static, and `S` is `T` or `Local<T>`.
    #[doc(hidden)]
    pub const unsafe fn new(copies: *const PerCpu<S>) -> Self {
        Self(copies, PhantomData)
    }

    #[inline(always)]
    fn copies(&self) -> &'static PerCpu<S> {
        // SAFETY: it is a static.
        unsafe { &*self.0 }
    }

    /// # Safety
    ///
    /// The task cannot be preempted.
    #[inline]
    pub unsafe fn current_ptr(&self) -> *const T {
        self.copies().this_cpu_ptr().cast()
    }

    /// # Safety
    ///
    /// The task cannot be preempted, and nothing writes the copy while the result lives.
    #[inline]
    pub unsafe fn current_ref_raw(&self) -> &'static T {
        // SAFETY: the caller says so.
        unsafe { &*self.current_ptr() }
    }

    /// # Safety
    ///
    /// The task cannot be preempted, and nothing else uses the copy while the result lives.
    #[inline]
    pub unsafe fn current_ref_mut_raw(&self) -> &'static mut T {
        // SAFETY: the caller says so.
        unsafe { &mut *self.current_ptr().cast_mut() }
    }

    /// Calls `f` with preemption off.
    ///
    /// ArceOS calls it as a safe function, but it is not sound: neither `f` nor a handler may reach
    /// the same variable. A `LocalLock` is the sound form.
    #[inline]
    pub fn with_current<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        let _pinned = NoPreempt::new();
        // SAFETY: the task is pinned. The rest is the caller's, as said above.
        f(unsafe { self.current_ref_mut_raw() })
    }

    /// # Safety
    ///
    /// The CPU has started.
    pub unsafe fn remote_ptr(&self, cpu_id: usize) -> *const T {
        self.copies().per_cpu_ptr(CpuId::from_index(cpu_id).expect("the CPU has started")).cast()
    }

    /// # Safety
    ///
    /// The CPU has started, and nothing writes the copy while the result lives.
    pub unsafe fn remote_ref_raw(&self, cpu_id: usize) -> &'static T {
        // SAFETY: the caller says so.
        unsafe { &*self.remote_ptr(cpu_id) }
    }

    /// # Safety
    ///
    /// The CPU has started, and nothing else uses the copy while the result lives.
    pub unsafe fn remote_ref_mut_raw(&self, cpu_id: usize) -> &'static mut T {
        // SAFETY: the caller says so.
        unsafe { &mut *self.remote_ptr(cpu_id).cast_mut() }
    }
}

impl<W: Scalar + 'static> Variable<W, Local<W>> {
    #[inline]
    pub fn read_current(&self) -> W {
        self.copies().this_cpu_read()
    }

    #[inline]
    pub fn write_current(&self, value: W) {
        self.copies().this_cpu_write(value);
    }

    /// # Safety
    ///
    /// The task cannot be preempted. On x86_64 ArceOS counts on one instruction instead.
    #[inline]
    pub unsafe fn read_current_raw(&self) -> W {
        if cfg!(target_arch = "x86_64") {
            self.read_current()
        } else {
            // SAFETY: the caller says so.
            unsafe { *self.current_ptr() }
        }
    }

    /// # Safety
    ///
    /// As for [`read_current_raw`](Self::read_current_raw).
    #[inline]
    pub unsafe fn write_current_raw(&self, value: W) {
        if cfg!(target_arch = "x86_64") {
            self.write_current(value);
        } else {
            // SAFETY: the caller says so.
            unsafe { *self.current_ref_mut_raw() = value };
        }
    }
}
