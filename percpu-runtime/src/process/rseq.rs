//! Whether a process and a thread can run restartable sequences. `arch/sequence.rs` specifies the
//! sequences themselves.
//!
//! A thread registers one *block* with the kernel, which keeps the thread's CPU there. The kernel
//! allows only one, so libraries share it. A block is named here by its offset from the thread
//! pointer, and 0 names none.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use super::choice::{Reason, Refusal, Setting};
use super::os::loader::{self, Object};
use super::os::{CpuMask, syscall};
use super::thread::{self, PORTABLE, Thread, UNPREPARED};
use super::tls::{self, offset_of};
use crate::arch::rseq::{SIGNATURE, thread_pointer};
use crate::arch::sequence::{Block, Sequence};
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::word::atomic::{AtomicBool, AtomicIsize, AtomicU32, AtomicUsize};

/// The block that glibc registers for each thread. It has a CPU number only if the kernel agreed.
static OF_LIBC: AtomicIsize = AtomicIsize::new(0);
/// A block that another library offers. Nothing that it holds proves that it is registered.
static OF_OTHER_LIBRARY: AtomicIsize = AtomicIsize::new(0);

/// A block goes on pointing at the last `rseq_cs` that it used, and the kernel reads that at the
/// next preemption. Unmapping it would kill the process, and clearing the pointer would add a
/// store to each operation.
static MAY_BE_UNLOADED: AtomicBool = AtomicBool::new(false);
/// Another namespace has its own C library, whose thread keys would overwrite the program's.
static IS_IN_OTHER_NAMESPACE: AtomicBool = AtomicBool::new(false);

protect!(OF_LIBC, fence);

// ---- What a thread's sequences use ----

#[inline(always)]
fn block_at(offset: isize) -> *const Block {
    tls::at(offset)
}

/// What glibc's `sched_getcpu` reads, without the call.
#[inline(always)]
pub(super) fn cpu_by_libc() -> Option<usize> {
    let offset = near!(OF_LIBC).load(Relaxed);
    // SAFETY: libc keeps a block at that offset in each thread.
    (offset != 0).then(|| unsafe { &*block_at(offset) })?.cpu()
}

/// For a thread that has become portable.
#[inline]
pub(super) fn note_libc_block(thread: &Thread) {
    if cpu_by_libc().is_some() {
        thread.libc_block.store(block_at(OF_LIBC.load(Relaxed)).cast_mut(), Relaxed);
    }
}

#[inline(always)]
fn block_of(thread: &Thread) -> Option<isize> {
    Some(thread.mode.load(Relaxed)).filter(|mode| !(UNPREPARED..=PORTABLE).contains(mode))
}

/// The CPU that the thread is on, if it runs sequences.
#[inline]
pub(super) fn cpu(thread: &Thread) -> Option<usize> {
    // SAFETY: a thread's mode is only ever the offset of one of its own blocks.
    unsafe { &*block_at(block_of(thread)?) }.cpu()
}

/// The means to run a sequence on this thread, if it runs any.
#[inline(always)]
pub(super) fn sequence(thread: &Thread, owner: usize) -> Option<Sequence> {
    let block = block_of(thread)?;
    Some(Sequence { block, thread: tls::key_value().unwrap_or_else(|| offset_of(thread)), owner })
}

/// As [`sequence`], but it reads its base from `base`, and not from the thread.
#[inline(always)]
pub(super) fn sequence_from(
    thread: &Thread,
    base: &'static usize,
    owner: usize,
) -> Option<Sequence> {
    Some(Sequence { block: block_of(thread)?, thread: offset_of(base), owner })
}

// ---- Finding a block that is shared ----

/// For the constructor. It gives the offsets of the block and of the thread's base, if call sites may
/// use the same two on each thread.
pub(super) fn on_load(is_in_use: bool) -> Option<(isize, isize)> {
    let object = loader::this_object();
    let is_in_program = object == Object::Program;
    let state = tls::learn_state(thread::by_thread_local(), is_in_program);
    MAY_BE_UNLOADED.store(!is_in_program && !loader::keep_loaded(), Relaxed);
    IS_IN_OTHER_NAMESPACE.store(object == Object::InOtherNamespace, Relaxed);

    let is_wanted = Setting::read() != Setting::Portable;
    let of_libc = find_libcs(is_wanted);
    // As the program starts, all thread-local storage is at fixed offsets, and stays for good.
    let of_other = if of_libc == 0 && is_in_program { find_other_librarys() } else { 0 };
    OF_LIBC.store(of_libc, Relaxed);
    OF_OTHER_LIBRARY.store(of_other, Relaxed);

    if !is_wanted || MAY_BE_UNLOADED.load(Relaxed) {
        return None;
    }
    if of_libc == 0 && object != Object::InOtherNamespace {
        // musl takes a lock to make a key, which a signal handler must not, and glibc allocates for
        // all but its first keys.
        let _ = exit_key();
    }
    // Each thread has to ask the kernel about another library's block, so that is no default.
    match (state, of_libc) {
        _ if of_other != 0 => None,
        (Some(state), 0) => {
            Some((state + core::mem::offset_of!(Thread, own_block).cast_signed(), state))
        }
        (Some(state), _) => Some((of_libc, state)),
        (None, 0) => None,
        (None, _) if object == Object::Shared && !is_in_use => {
            Some((of_libc, tls::move_base_to_key()?))
        }
        (None, _) => None,
    }
}

/// The block that `object` exports as `__rseq_offset`. Even a weak reference to that name would
/// make a program need glibc 2.35, so only one that is sure to be static has it.
fn exported_by(object: *mut c_void) -> isize {
    #[cfg(target_feature = "crt-static")]
    let (_, (offset, size)) = (object, crate::arch::rseq::libc_symbols());
    #[cfg(not(target_feature = "crt-static"))]
    let (offset, size) =
        (loader::symbol(object, c"__rseq_offset"), loader::symbol(object, c"__rseq_size"));
    // SAFETY: each is null, or that symbol. Where the size is 0, the offset may mean nothing.
    match unsafe { (offset.cast::<isize>().as_ref(), size.cast::<u32>().as_ref()) } {
        (Some(&offset), Some(1..)) => offset,
        _ => 0,
    }
}

/// It asks glibc itself, as any library may define its names.
fn find_libcs(may_ask_kernel: bool) -> isize {
    if cfg!(not(target_env = "gnu")) {
        return 0;
    }
    if cfg!(target_feature = "crt-static") {
        return exported_by(libc::RTLD_DEFAULT);
    }
    match loader::reopen(c"libc.so.6", 0) {
        Some(libc) => exported_by(libc),
        None if may_ask_kernel => search_static_glibc().unwrap_or(0),
        None => 0,
    }
}

/// For a library that was compiled for a dynamic link, and is in a static one. glibc keeps its block
/// in its own record of the thread, or from 2.41 just beyond the program's thread-local storage.
fn search_static_glibc() -> Option<isize> {
    let storage = loader::tls_size().next_multiple_of(32).cast_signed();
    // Thread-local storage is below the thread pointer on x86_64, and the record above it.
    let away = if cfg!(target_arch = "x86_64") { -32 } else { 32 };
    let in_record = (1..128).map(|step| step * -away);
    let beyond_storage = (0..16).map(|step| away * (storage / 32 + step));
    // SAFETY: the call has no terms.
    let features = unsafe { libc::getauxval(AT_RSEQ_FEATURE_SIZE) } as usize;
    let lengths = [size_of::<Block>(), features, features.next_multiple_of(32)];
    let misalignment = (thread_pointer().addr() % 32).cast_signed();
    let mut offsets = in_record.chain(beyond_storage).map(|offset| offset - misalignment);
    offsets.find(|&offset| lengths.iter().any(|&length| is_registered(block_at(offset), length)))
}

const AT_RSEQ_FEATURE_SIZE: libc::c_ulong = 27;

/// Where libc has no block, libraries share one under its names, or as `__rseq_abi`.
fn find_other_librarys() -> isize {
    match (exported_by(libc::RTLD_DEFAULT), loader::symbol(libc::RTLD_DEFAULT, c"__rseq_abi")) {
        (0, block) if !block.is_null() => offset_of(block),
        (offset, _) => offset,
    }
}

// ---- Registering ----

const UNREGISTER: usize = 1;

/// Finds out whether this process can use the rseq backend. Registering comes last, so that a
/// process that cannot leaves the thread's one registration to others.
pub(super) fn probe(thread: &Thread, is_loaded: bool) -> Result<(), Refusal> {
    if MAY_BE_UNLOADED.load(Relaxed) {
        return Err(Refusal(Reason::Unloadable, 0));
    }
    if kernel_misses_aborts() {
        return Err(Refusal(Reason::FaultyKernel, 0));
    }
    // It only asks. Registering for it waits for an RCU grace period, which a guard must not.
    match membarrier(QUERY, 0, 0) {
        Ok(commands) if commands & PRIVATE_EXPEDITED_RSEQ != 0 => {}
        outcome => return Err(Refusal(Reason::MembarrierRefused, outcome.err().unwrap_or(0))),
    }
    match register(thread) {
        // The block in the way is most likely libc's, which the constructor will find.
        Err(Refusal(Reason::RseqTaken, _)) if !is_loaded => Ok(()),
        outcome => outcome.map(drop),
    }
}

/// Gives the offset of a block that the kernel keeps up to date. Calling it again does no harm.
pub(super) fn register(thread: &Thread) -> Result<isize, Refusal> {
    if cpu_by_libc().is_some() {
        return Ok(OF_LIBC.load(Relaxed));
    }
    let own = offset_of(&thread.own_block);
    if thread.own_block.cpu().is_some() {
        return Ok(own);
    }
    if IS_IN_OTHER_NAMESPACE.load(Relaxed) {
        return Err(Refusal(Reason::OtherNamespace, 0));
    }
    let offset = Some(OF_OTHER_LIBRARY.load(Relaxed)).filter(|&offset| offset != 0).unwrap_or(own);
    let block = block_at(offset);
    // SAFETY: the block is in this thread's storage, and is unregistered as the thread ends.
    let outcome = unsafe { rseq(block, size_of::<Block>(), 0, SIGNATURE) };
    // A seccomp filter can give any answer. Our own block has a CPU number only if the kernel wrote
    // one. Another's may just be zeroed.
    let is_in_force = match outcome {
        _ if offset == own => thread.own_block.cpu().is_some(),
        Err(libc::EINVAL) => is_registered_with_greater_length(block),
        _ => is_registered(block, size_of::<Block>()),
    };
    match outcome {
        Ok(_) if is_in_force => unregister_at_exit(block).map(|()| offset),
        // The other library, or a signal handler, got there first.
        Err(_) if is_in_force => Ok(offset),
        Err(libc::EINVAL) => Err(Refusal(Reason::RseqTaken, 0)),
        outcome => Err(Refusal(Reason::RseqRefused, outcome.err().unwrap_or(0))),
    }
}

/// Whether the kernel has exactly this block for the thread. No filter gives both answers.
fn is_registered(block: *const Block, length: usize) -> bool {
    // SAFETY: the first call has the wrong signature, and fails so only for the thread's own block
    // and length. The second then cannot register another. Neither touches the block.
    unsafe {
        rseq(block, length, UNREGISTER, !SIGNATURE) == Err(libc::EPERM)
            && rseq(block, length, 0, SIGNATURE) == Err(libc::EBUSY)
    }
}

/// The kernel does not say which length a block has, so this tries each. The last answer is first.
fn is_registered_with_greater_length(block: *const Block) -> bool {
    static LAST: AtomicUsize = AtomicUsize::new(0);

    let mut lengths = [LAST.load(Relaxed)].into_iter().chain(size_of::<Block>()..=1024);
    let length = lengths.find(|&length| is_registered(block, length));
    length.inspect(|&length| LAST.store(length, Relaxed)).is_some()
}

/// # Safety
///
/// If the call may register `block`, that lives until it is unregistered or the thread has ended.
unsafe fn rseq(
    block: *const Block,
    length: usize,
    flags: usize,
    signature: u32,
) -> Result<usize, i32> {
    // SAFETY: the kernel writes only to a block that it has registered.
    unsafe {
        syscall(libc::SYS_rseq, [block.expose_provenance(), length, flags, signature as usize])
    }
}

/// Unregisters a thread's block before the C library frees it, which a detached thread can do
/// while it still runs. The block then reads as unregistered, so later uses claim atomically.
extern "C" fn at_thread_exit(block: *mut c_void) {
    // SAFETY: unregistering has no terms.
    let _ = unsafe { rseq(block.cast(), size_of::<Block>(), UNREGISTER, SIGNATURE) };
}

fn unregister_at_exit(block: *const Block) -> Result<(), Refusal> {
    let block = block.cast_mut().cast();
    // SAFETY: the key is live.
    match exit_key().map(|key| unsafe { libc::pthread_setspecific(key, block) }) {
        Ok(0) => Ok(()),
        Ok(errno) | Err(errno) => {
            at_thread_exit(block);
            Err(Refusal(Reason::RseqRefused, errno))
        }
    }
}

fn exit_key() -> Result<libc::pthread_key_t, i32> {
    const NO_KEY: libc::pthread_key_t = libc::pthread_key_t::MAX;
    static KEY: AtomicU32 = AtomicU32::new(NO_KEY);

    let mut key = KEY.load(Acquire);
    if key != NO_KEY {
        return Ok(key);
    }
    // SAFETY: the destructor takes any pointer.
    match unsafe { libc::pthread_key_create(&raw mut key, Some(at_thread_exit)) } {
        0 => {}
        errno => return Err(errno),
    }
    let first = KEY.compare_exchange(NO_KEY, key, AcqRel, Acquire);
    Ok(first.err().map_or(key, |first| {
        // SAFETY: nobody else has seen this key.
        unsafe { libc::pthread_key_delete(key) };
        first
    }))
}

// ---- Aborting the sequences of another CPU ----

const QUERY: usize = 0;
const PRIVATE_EXPEDITED_RSEQ: usize = 1 << 7;
const REGISTER_PRIVATE_EXPEDITED_RSEQ: usize = 1 << 8;
const FLAG_CPU: usize = 1;

fn membarrier(command: usize, flags: usize, cpu: usize) -> Result<usize, i32> {
    // SAFETY: the call touches no memory.
    unsafe { syscall(libc::SYS_membarrier, [command, flags, cpu, 0]) }
}

/// A full barrier on this thread and on `cpu`, which aborts any sequence in flight there. Tells
/// whether it was done.
pub(super) fn fence(cpu: usize) -> bool {
    let interrupt = || membarrier(PRIVATE_EXPEDITED_RSEQ, FLAG_CPU, cpu).is_ok();
    interrupt()
        || (membarrier(REGISTER_PRIVATE_EXPEDITED_RSEQ, 0, 0).is_ok() && interrupt())
        || run_on(cpu)
}

/// For a process whose seccomp filter has begun to refuse `membarrier`. When this thread runs on
/// `cpu`, whatever ran there has been preempted. The mask that is put back lacks any CPU that is
/// offline, as the kernel does not report those.
fn run_on(cpu: usize) -> bool {
    let Some((original, _)) = CpuMask::affinity() else { return false };
    let has_moved = CpuMask::only(cpu).make_affinity();
    if has_moved {
        original.make_affinity();
    }
    has_moved
}

// ---- Kernels that cannot be trusted ----

/// Whether this kernel is reported to let a preempted sequence go on.
fn kernel_misses_aborts() -> bool {
    if !cfg!(target_arch = "aarch64") {
        return false;
    }
    let mut names = MaybeUninit::<libc::utsname>::zeroed();
    // SAFETY: the buffer is writable. It is zeroed, so it is valid even if the call is refused.
    let names = unsafe {
        let arguments = [names.as_mut_ptr().expose_provenance(), 0, 0, 0];
        let _ = syscall(libc::SYS_uname, arguments);
        names.assume_init_ref()
    };
    is_faulty_on_arm64(&names.release.map(|letter| letter.to_ne_bytes()[0]))
}

/// `release` starts as `6.19.3-generic` does. A distribution's backport of the fix does not show.
fn is_faulty_on_arm64(release: &[u8]) -> bool {
    let mut version = [0u32; 3];
    let numbers = release.split(|&byte| byte != b'.' && !byte.is_ascii_digit()).next();
    for (part, digits) in version.iter_mut().zip(numbers.unwrap_or(&[]).split(|&byte| byte == b'.'))
    {
        *part = str::from_utf8(digits).ok().and_then(|text| text.parse().ok()).unwrap_or(0);
    }
    ([6, 19, 0]..[7, 0, 14]).contains(&version)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn range_is_from_6_19_to_7_0_13() {
        for release in ["6.19.0-rc1", "6.19-rc3", "6.19.14\0\0", "7.0.0-22-generic", "7.0.13+"] {
            assert!(is_faulty_on_arm64(release.as_bytes()), "{release}");
        }
        for release in ["6.18.99", "6.1.0-19-arm64", "7.0.14", "7.1.2", "10.0", "", "linux"] {
            assert!(!is_faulty_on_arm64(release.as_bytes()), "{release}");
        }
    }
}
