//! Finds a thread's state at a fixed offset from the thread pointer, wherever that can be had.
//!
//! A call site needs such an offset for the thread's base. The slow path wants one too, as the
//! compiler's `__tls_get_addr` is slow, and may call `malloc` after any `dlopen`. The constructor
//! takes the first of these that works:
//!
//! 1. A program's thread-local storage is always at a fixed offset.
//! 2. So is a shared object's, if the loader had room for it there. A *TLS descriptor* asks for that
//!    room and, unlike initial-exec storage, does without when there is none. Stable Rust emits no
//!    descriptors, so assembly has one for a byte of its own, at a fixed distance from the state.
//! 3. glibc keeps the values of its first 32 thread keys in its own record of the thread, which is at
//!    a fixed offset. One of those can hold the base, which is all that a call site needs.
//!
//! A state that is at no fixed offset is found by calling the descriptor, which allocates only on a
//! thread's first call.

use core::ptr;

use crate::arch::rseq;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicIsize, AtomicPtr, AtomicU32};

/// What the constructor has learnt. One address leads to all of it.
struct Offsets {
    /// Of the state, or 0 if that is not fixed.
    state: AtomicIsize,
    /// Of the value of `key`, or 0 if the base is in the state.
    key_value: AtomicIsize,
    key: AtomicU32,
    #[cfg(has_tls_descriptors)]
    descriptor: AtomicPtr<[usize; 2]>,
    /// The state's distance from the byte that the descriptor finds.
    #[cfg(has_tls_descriptors)]
    past_descriptors_byte: AtomicIsize,
}

static OFFSETS: Offsets = Offsets {
    state: AtomicIsize::new(0),
    key_value: AtomicIsize::new(0),
    key: AtomicU32::new(0),
    #[cfg(has_tls_descriptors)]
    descriptor: AtomicPtr::new(ptr::null_mut()),
    #[cfg(has_tls_descriptors)]
    past_descriptors_byte: AtomicIsize::new(0),
};
protect!(OFFSETS);

/// The address at this offset from the thread pointer.
#[inline(always)]
pub(super) fn at<T>(offset: isize) -> *const T {
    ptr::with_exposed_provenance(rseq::thread_pointer().addr().wrapping_add_signed(offset))
}

#[inline(always)]
pub(super) fn offset_of<T>(address: *const T) -> isize {
    address.expose_provenance().wrapping_sub(rseq::thread_pointer().addr()).cast_signed()
}

/// This thread's state, if that is at a fixed offset.
#[inline(always)]
pub(super) fn fixed_state<T>() -> Option<*const T> {
    Some(near!(OFFSETS).state.load(Relaxed)).filter(|&offset| offset != 0).map(at)
}

/// This thread's state, if the descriptor is the way to it.
#[inline(always)]
pub(super) fn described_state<T>() -> Option<*const T> {
    #[cfg(has_tls_descriptors)]
    if let Some(descriptor) = ptr::NonNull::new(near!(OFFSETS).descriptor.load(Acquire)) {
        // SAFETY: `learn_descriptor` stored it.
        let of_byte = unsafe { rseq::call_tls_descriptor(descriptor.as_ptr()) };
        return Some(at(of_byte.wrapping_add(near!(OFFSETS).past_descriptors_byte.load(Relaxed))));
    }
    None
}

/// The offset of the word that holds the base, if that is a key's value.
#[inline(always)]
pub(super) fn key_value() -> Option<isize> {
    Some(near!(OFFSETS).key_value.load(Acquire)).filter(|&offset| offset != 0)
}

/// The word that holds this thread's base, if that is a key's value. Only the thread writes it.
#[inline(always)]
pub(super) fn base_in_key() -> Option<*const AtomicPtr<u8>> {
    key_value().map(at)
}

/// Sets that word, if there is one. It goes through glibc, which then knows to clear the value
/// before another thread gets this one's record.
#[inline]
pub(super) fn set_base_in_key(base: *mut u8) {
    if key_value().is_some() {
        // SAFETY: the key is live. For one of the first 32 the call only stores, so a handler may make it.
        unsafe { libc::pthread_setspecific(OFFSETS.key.load(Relaxed), base.cast()) };
    }
}

/// For the constructor. It gives the offset of `state`, if each thread has the same.
pub(super) fn learn_state<T>(state: *const T, is_in_program: bool) -> Option<isize> {
    // Other C libraries may emulate thread-local storage.
    let offset = cfg!(any(target_env = "gnu", target_env = "musl")).then(|| offset_of(state))?;
    debug_assert_ne!(offset, 0, "call sites would take it for no offset");
    (is_in_program || learn_descriptor(offset))
        .then_some(offset)
        .inspect(|&offset| OFFSETS.state.store(offset, Relaxed))
}

/// Tells whether the offset is fixed. If not, it keeps the descriptor for [`described_state`].
#[cfg(has_tls_descriptors)]
fn learn_descriptor(offset: isize) -> bool {
    let (of_byte, Some(descriptor)) = rseq::tls_descriptor() else { return true };
    // The second word is the fixed offset, or else a pointer, which is never this small.
    if descriptor[1] == of_byte.cast_unsigned() && of_byte.unsigned_abs() < 1 << 20 {
        return true;
    }
    OFFSETS.past_descriptors_byte.store(offset.wrapping_sub(of_byte), Relaxed);
    OFFSETS.descriptor.store(ptr::from_ref(descriptor).cast_mut(), Release);
    false
}

#[cfg(not(has_tls_descriptors))]
fn learn_descriptor(_: isize) -> bool {
    false
}

/// For the constructor, on glibc, before any thread has a base. It moves the base to a key's value,
/// and gives the offset of that.
pub(super) fn move_base_to_key() -> Option<isize> {
    let (key, value) = unused_key()?;
    OFFSETS.key.store(key, Relaxed);
    OFFSETS.key_value.store(offset_of(value), Release);
    Some(offset_of(value))
}

/// A key that nobody has had before, and this thread's word for it.
///
/// Threads keep their values of a deleted key, and a call site would take one for a base. glibc tells
/// those by the key's generation, which is 1 at first, and which it stores just before the value.
///
/// No interface gives the word, so this sets the value and looks for it, twice. A glibc that keeps it
/// elsewhere gets no key.
fn unused_key() -> Option<(libc::pthread_key_t, *const usize)> {
    /// The rest of the 32 are left to others, who would have to allocate for a later one.
    const KEYS: libc::pthread_key_t = 24;
    /// Less than glibc's record has on any of these processors.
    const WORDS: usize = 1536 / 8;

    let mut key = 0;
    // SAFETY: the key is live until it is deleted. `pthread_self` is the address of the record,
    // and each word that is read lies in that.
    unsafe {
        (libc::pthread_key_create(&raw mut key, None) == 0).then_some(())?;
        let record = ptr::with_exposed_provenance::<usize>(libc::pthread_self() as usize);
        let find = |mark: usize| {
            libc::pthread_setspecific(key, ptr::without_provenance(mark));
            let found =
                (1..WORDS).map(|word| record.add(word)).find(|word| word.read_volatile() == mark);
            libc::pthread_setspecific(key, ptr::null());
            found
        };
        let value = (key < KEYS).then(|| find(0x7065_7263_7075_0001)).flatten();
        let other = match value.filter(|&value| find(0x7065_7263_7075_0002) == Some(value)) {
            Some(value) if value.sub(1).read_volatile() == 1 => return Some((key, value)),
            // While this key is live, glibc hands out a later one.
            Some(_) => unused_key(),
            None => None,
        };
        libc::pthread_key_delete(key);
        other
    }
}
