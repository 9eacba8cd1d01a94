//! Makes a process's areas, and presents them to the protocol.

use core::ptr::NonNull;

use super::protocol::{AnyArea, Claim, Key, PARKED, Token};
#[cfg(not(fallback))]
use super::slab;
use super::thread::{self, Thread};
use super::{choice, current_cpu, os, rseq};
use crate::arch::sequence::Sequence;
use crate::backend::Update;
use crate::layout::area::Area;
use crate::layout::storage::Route;
use crate::layout::table;
use crate::layout::template::runtime_variable;
use crate::word::atomic::Ordering::Relaxed;
use crate::word::atomic::{AtomicIsize, AtomicPtr, AtomicUsize};

/// What the backend keeps in each area. Call sites know it by the address of its first word.
#[repr(C)]
pub(super) struct State {
    claim: Claim,
    /// Only the template's is used: the offsets that each call site's sequence starts from.
    published: [AtomicIsize; 2],
    /// For `guard.rs`: the holder's next area.
    pub(super) next_held: AtomicPtr<u8>,
    /// For `visit.rs`: odd while the holder is itself in a visit. It only ends waits early.
    pub(super) holder_visits: AtomicUsize,
}

runtime_variable! {
    static STATE: State = State {
        claim: Claim {
            // A new thread has the null base, which leads its sequences here. They must miss.
            owner: AtomicUsize::new(PARKED),
            nested: AtomicUsize::new(0),
            vacancy: AtomicUsize::new(PARKED),
            key: AtomicUsize::new(0),
        },
        published: [const { AtomicIsize::new(0) }; 2],
        next_held: AtomicPtr::new(core::ptr::null_mut()),
        holder_visits: AtomicUsize::new(0),
    };
}

#[inline(always)]
pub(super) fn state(area: Area) -> &'static State {
    area.get(near!(STATE))
}

/// The means to run a sequence that is right for each thread, if there is one.
#[inline(always)]
pub(super) fn published_sequence() -> Option<Sequence> {
    Sequence::published(near!(STATE).address())
}

/// Lets call sites run sequences with these offsets from the thread pointer.
///
/// # Safety
///
/// In each thread, they are as the fields of a `Sequence` say.
#[cfg(has_rseq)]
pub(super) unsafe fn publish(block: isize, thread: isize) {
    use crate::arch::sequence::PUBLISHED;
    const { assert!(core::mem::offset_of!(State, published) == PUBLISHED) };

    let words = core::ptr::with_exposed_provenance::<[AtomicIsize; 2]>(STATE.address() + PUBLISHED);
    // SAFETY: it is the field of a static, and is atomic.
    for (word, offset) in unsafe { &*words }.iter().zip([block, thread]) {
        word.store(offset, core::sync::atomic::Ordering::Release);
    }
}

/// Claims the area that the thread points at, if that is free and is this CPU's.
#[inline(always)]
pub(super) fn claim_by(sequence: Sequence) -> Option<(Area, &'static Claim)> {
    // SAFETY: each `Sequence` comes from this file. It gives the thread's base.
    let area = unsafe { Area::from_base(sequence.claim()?) };
    // SAFETY: the owner word is the start of a claim. Its address is in a register already.
    #[cfg(has_rseq)]
    return Some((area, unsafe { &*area.base().wrapping_add(sequence.owner).cast() }));
    #[cfg(not(has_rseq))]
    return Some((area, area.claim()));
}

impl Thread {
    /// The means to run a sequence on this thread, if it runs any.
    #[inline(always)]
    pub(super) fn sequence(&self) -> Option<Sequence> {
        rseq::sequence(self, near!(STATE).address())
    }

    /// Runs a sequence once on `copy`, wherever that lies and whatever the thread points at.
    ///
    /// # Safety
    ///
    /// `copy` is that of `area`, and has the type that `update` is for.
    #[inline(always)]
    pub(super) unsafe fn run_sequence_on<U: Update>(
        &self,
        area: Area,
        copy: *mut u8,
        update: U,
    ) -> Option<U::Output> {
        // Any constant can stand for the base but 0, which a sequence gives for a miss.
        const BASE: usize = 1;
        let owner = core::ptr::from_ref(area.claim()).expose_provenance() - BASE;
        let route = Route::Direct { address: copy.expose_provenance() - BASE };
        // SAFETY: from that base, `owner` leads to the area's owner word and the route to its copy.
        unsafe { update.in_sequence(rseq::sequence_from(self, &BASE, owner)?, route) }
    }

    /// The area of the thread's guards, if it has any.
    #[inline(always)]
    pub(super) fn held_area(&self) -> Option<Area> {
        self.area().filter(|area| area.claim().is_held_by(self.token()))
    }
}

impl AnyArea for Area {
    #[inline(always)]
    fn claim(self) -> &'static Claim {
        &state(self).claim
    }

    #[inline]
    fn sequence_cpu() -> Option<usize> {
        thread::with(rseq::cpu).filter(|&cpu| cpu < choice::cpu_limit())
    }

    #[inline]
    fn likely_cpu() -> usize {
        current_cpu::likely()
    }

    #[inline]
    fn home(cpu: usize, may_grow: bool) -> Option<Self> {
        if cpu >= choice::cpu_limit() {
            return None;
        }
        table::area_at(cpu).or_else(|| may_grow.then(|| new_home(cpu)))
    }

    #[inline]
    fn spares() -> impl Iterator<Item = Self> {
        table::spares()
    }

    #[inline]
    fn new_spare(key: Key, token: Token) -> Option<Self> {
        new_spare(key, token)
    }

    #[inline]
    fn claim_in_sequence(self) -> Option<Self> {
        thread::with(|thread| {
            // SAFETY: a thread that claims is prepared, and the protocol has found the area free.
            unsafe { thread.point_at(self) };
            claim_by(thread.sequence()?).map(|(area, _)| area)
        })
    }

    #[inline]
    fn fence(cpu: usize) -> bool {
        rseq::fence(cpu)
    }
}

protect!(new_home, new_spare);

/// Makes the areas of the online CPUs. At least one area exists afterwards.
pub(super) fn make_first() {
    let online = || os::online_cpus().filter(|&cpu| cpu < choice::cpu_limit());
    // Racing callers list the same areas, so none is wasted. If a CPU goes offline meanwhile, the
    // last comes twice.
    let (mut cpus, mut cpu) = (online(), 0);
    let prepare = |memory| {
        cpu = cpus.next().unwrap_or(cpu);
        let key = home_key(cpu);
        // SAFETY: the memory is a copy of the template, which nobody else has seen.
        unsafe { new_area_in(memory, key, key.0) };
    };
    // SAFETY: each copy in the slab has become an area, by some caller's `prepare`.
    let as_area = |memory| unsafe { Area::new(memory) };
    let mut homes = slab::settle(online().count(), prepare).map(as_area).peekable();
    if homes.peek().is_none() {
        online().for_each(|cpu| _ = home(cpu));
    }
    homes.for_each(|area| _ = area.insert(area.claim().key().cpu()));
    first();
}

/// The home area of `cpu`, made now if this is its first use.
#[inline]
pub(super) fn home(cpu: usize) -> Option<Area> {
    <Area as AnyArea>::home(cpu, true)
}

fn first() -> Area {
    table::areas().next().or_else(|| home(0)).expect("the CPU limit is at least 1")
}

fn home_key(cpu: usize) -> Key {
    if choice::uses_rseq() { Key::sequenced(cpu) } else { Key::atomic(cpu) }
}

/// A caller that loses the race to list it leaves its own copy unused.
#[cold]
fn new_home(cpu: usize) -> Area {
    let vacant = |key: Key| new_area(key, key.0);
    let area =
        vacant(home_key(cpu)).or_else(|| vacant(Key::atomic(cpu))).expect("it needs no annex");
    area.insert(cpu).err().unwrap_or(area)
}

#[cold]
fn new_spare(key: Key, token: Token) -> Option<Area> {
    let area = new_area(key, token.0)?;
    area.append(choice::cpu_limit(), home(key.cpu()).unwrap_or_else(first));
    Some(area)
}

/// It fails only if the key is for sequences, and there is no room for an annex.
fn new_area(key: Key, owner: usize) -> Option<Area> {
    // SAFETY: the memory is a copy of the template, which nobody else has.
    Some(unsafe { new_area_in(slab::add(key.is_sequenced())?, key, owner) })
}

/// # Safety
///
/// As for [`Area::new`], and nobody else has seen the memory.
unsafe fn new_area_in(memory: NonNull<u8>, key: Key, owner: usize) -> Area {
    // SAFETY: the terms are the caller's.
    let area = unsafe { Area::new(memory) };
    area.claim().key.store(key.0, Relaxed);
    area.claim().vacancy.store(key.0, Relaxed);
    area.claim().owner.store(owner, Relaxed);
    area
}

/// How far each annex is from its area's base, if the process has those. An annex is aligned to
/// `CACHE_LINE`, and no more.
#[cfg(has_rseq)]
pub(crate) fn annex_distance() -> Option<usize> {
    let extent = slab::has_annexes().then(crate::layout::template::extent)?;
    Some(extent.start + extent.layout().size())
}

/// Makes these bytes of the area's annex writable, if it has one and the system agrees.
#[cfg(has_rseq)]
pub(crate) fn open_annex(area: Area, offset: usize, len: usize) -> Option<*mut u8> {
    assert!(offset + len <= super::annex::SIZE);
    let distance = annex_distance().filter(|_| area.claim().key().is_sequenced())?;
    let bytes = area.base().wrapping_add(distance + offset);
    // SAFETY: the process has annexes, so each area with such a key has one.
    unsafe { os::memory::make_writable(bytes, len) }.then_some(bytes)
}

/// On the fallback an area has no memory of its own, only a number.
#[cfg(fallback)]
mod slab {
    use core::ptr::{self, NonNull};

    use super::{AtomicUsize, Relaxed};

    pub(super) fn settle(
        _: usize,
        _: impl FnMut(NonNull<u8>),
    ) -> impl Iterator<Item = NonNull<u8>> {
        core::iter::empty()
    }

    pub(super) fn add(_is_for_sequences: bool) -> Option<NonNull<u8>> {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        NonNull::new(ptr::without_provenance_mut(MADE.fetch_add(1, Relaxed) + 1))
    }
}
