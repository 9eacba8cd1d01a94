//! Who may use an area: claims, releases, spares and visits.
//!
//! Exclusion rests on one word, `owner`. Each area has a [`Key`] for life, which names its CPU and
//! the one way to claim it: an rseq sequence that commits with a plain store, or compare-and-swap.
//! While the area is free, `owner` is its key. So one comparison shows a thread that the area is
//! free, that it is this CPU's, and that this is the way to claim it.
//!
//! The holder may then sleep or move. It releases the area with a plain store, from anywhere.
//!
//! This file names nothing else in the crate, so that loom can check it as it stands.

use super::atomic::Ordering::{Acquire, Relaxed, Release};
use super::atomic::{AtomicUsize, load_own};

/// Free, but no sequence matches it. Its next user goes the slow way, and chooses an area afresh.
pub(super) const PARKED: usize = -5isize as usize;

/// As [`PARKED`], and kept for a visitor.
const STOPPED: usize = -9isize as usize;

/// After this many failed sequences a thread claims atomically. A debugger that steps through a
/// sequence aborts it each time.
pub(super) const MAX_RESTARTS: usize = 8;

/// A CPU, and a way to claim its areas. No key is negative, a token or a mark.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Key(pub(super) usize);

impl Key {
    /// The first atomic key. The others follow at steps of 4.
    const ATOMIC: usize = 0x1_0003;

    /// It is the number itself, which is what a sequence compares with.
    pub(super) fn sequenced(cpu: usize) -> Self {
        Self(cpu)
    }

    /// Any number will do, as compare-and-swap works from any CPU.
    #[inline]
    pub(super) fn atomic(cpu: usize) -> Self {
        Self(Self::ATOMIC + 4 * usize::from(cpu as u16))
    }

    fn is_sequenced(self) -> bool {
        self.0 < Self::ATOMIC
    }

    pub(super) fn cpu(self) -> usize {
        if self.is_sequenced() { self.0 } else { (self.0 - Self::ATOMIC) / 4 }
    }
}

/// What `owner` is while a thread holds the area: a multiple of 4 that is no CPU's number, and
/// that no other live thread has. A visitor's mark is its token plus one.
#[derive(Clone, Copy)]
pub(super) struct Token(pub(super) usize);

#[repr(C)]
pub(super) struct Claim {
    /// The key, [`PARKED`], [`STOPPED`], a token or a mark.
    pub(super) owner: AtomicUsize,
    /// Zero for one guard, and one less for each further guard. Only the holder writes it, and its
    /// signal handlers put back what they found.
    pub(super) nested: AtomicUsize,
    /// What the next release stores in `owner`: the key, [`PARKED`] or [`STOPPED`]. This is how
    /// others leave word for the holder, whose plain store would wipe anything in `owner`. Each of
    /// the three frees the area, so exclusion does not rest on it.
    pub(super) vacancy: AtomicUsize,
    /// Fixed once the area is listed.
    pub(super) key: AtomicUsize,
}

/// An area, and the machine around it.
pub(super) trait Site: Copy + PartialEq {
    fn claim(self) -> &'static Claim;

    /// The CPU that this thread is on, if the thread can run sequences.
    fn sequence_cpu() -> Option<usize>;

    /// The CPU that this thread is probably on.
    fn likely_cpu() -> usize;

    /// The area that is numbered after `cpu`. If it has none yet, it gets one if `may_grow`.
    fn primary(cpu: usize, may_grow: bool) -> Option<Self>;

    fn spares() -> impl Iterator<Item = Self>;

    /// Lists a new spare, which `token` holds.
    fn new_spare(key: Key, token: Token) -> Self;

    /// Points this thread's sequences at the area, and runs the one that claims. A signal handler
    /// may point them elsewhere first, so this gives the area that it got.
    fn claim_in_sequence(self) -> Option<Self>;

    /// A full barrier on this thread and on `cpu`, which aborts any sequence in flight there.
    /// Tells whether it was done.
    fn fence(cpu: usize) -> bool;
}

impl Claim {
    #[inline]
    fn key(&self) -> Key {
        Key(self.key.load(Relaxed))
    }

    /// What `owner` is, if nobody holds the area.
    #[inline]
    fn free_owner(&self) -> Option<usize> {
        let owner = self.owner.load(Relaxed);
        (owner == self.key().0 || owner == PARKED || owner == STOPPED).then_some(owner)
    }

    #[inline]
    pub(super) fn is_held_by(&self, token: Token) -> bool {
        self.owner.load(Relaxed) == token.0
    }

    /// Claims the area if it is free, not parked, and one of the atomic areas of `cpu`.
    #[inline(always)]
    pub(super) fn try_atomically(&self, cpu: usize, token: Token) -> bool {
        let key = Key::atomic(cpu).0;
        self.owner.load(Relaxed) == key && replace(&self.owner, key, token.0)
    }

    /// Makes the area ready to claim, if it has this key, is free and is not kept for a visitor.
    #[inline]
    fn offer(&self, key: Key) -> bool {
        self.key() == key
            && self.vacancy.load(Relaxed) != STOPPED
            && self
                .free_owner()
                .is_some_and(|free| free == key.0 || replace(&self.owner, free, key.0))
    }

    /// Sends the area's next user the slow way, now or after the next release.
    fn park(&self) {
        replace(&self.vacancy, self.key().0, PARKED);
        replace(&self.owner, self.key().0, PARKED);
    }

    #[inline]
    fn unpark(&self) {
        if self.vacancy.load(Relaxed) == PARKED {
            replace(&self.vacancy, PARKED, self.key().0);
        }
    }

    /// Adds a guard to the caller's claim.
    #[inline]
    pub(super) fn nest(&self) {
        let nested = self.nested.load(Relaxed).cast_signed().checked_sub(1);
        self.nested.store(nested.expect("too many guards were forgotten").cast_unsigned(), Relaxed);
    }
}

#[inline]
fn replace(word: &AtomicUsize, old: usize, new: usize) -> bool {
    word.compare_exchange(old, new, Acquire, Relaxed).is_ok()
}

/// Claims this CPU's own area, or else one of its spares. It fails only if all of those are taken
/// and it may not make another. It never waits: each retry means that another thread has made
/// progress.
pub(super) fn claim<S: Site>(token: Token, may_grow: bool) -> Option<S> {
    let mut sequenced = (0..MAX_RESTARTS).map_while(|_| S::sequence_cpu()).fuse();
    loop {
        let key = sequenced.next().map_or_else(|| Key::atomic(S::likely_cpu()), Key::sequenced);
        let primary = S::primary(key.cpu(), may_grow).filter(|area| area.claim().key() == key);
        let free = primary.into_iter().chain(S::spares()).find(|area| area.claim().offer(key));
        let claimed = match free {
            Some(area) if key.is_sequenced() => area.claim_in_sequence(),
            Some(area) => area.claim().try_atomically(key.cpu(), token).then_some(area),
            None if may_grow => Some(S::new_spare(key, token)),
            None => return None,
        };
        if let Some(area) = claimed {
            area.claim().unpark();
            if let Some(primary) = primary.filter(|&primary| primary != area) {
                arrange_return(area, primary);
            }
            return Some(area);
        }
    }
}

/// The next release of `primary` brings this thread back from `spare`, unless that has happened.
fn arrange_return<S: Site>(spare: S, primary: S) {
    let claim = primary.claim();
    replace(&claim.vacancy, claim.key().0, PARKED);
    if claim.free_owner().is_some() && claim.vacancy.load(Relaxed) != STOPPED {
        spare.claim().park();
    }
}

/// This CPU's own area, ready for sequences, unless somebody holds it. Nothing is claimed, so a
/// thread that is preempted here sends no other to a spare.
#[inline]
#[allow(dead_code, reason = "some targets have no sequences")]
pub(super) fn open_to_sequences<S: Site>() -> Option<S> {
    let cpu = S::sequence_cpu()?;
    let area = S::primary(cpu, true).filter(|area| area.claim().offer(Key::sequenced(cpu)))?;
    area.claim().unpark();
    Some(area)
}

/// Takes a guard from the caller's `claim`, which is that of `area`. The last one ends it.
#[inline(always)]
pub(super) fn release<S: Site>(area: S, claim: &Claim) {
    // One test covers both rare cases, as each is negative.
    // SAFETY: only the holder writes `nested`.
    let vacancy = claim.vacancy.load(Relaxed) | unsafe { load_own(&claim.nested) };
    if vacancy.cast_signed() < 0 {
        release_nested_or_parked(area);
    } else {
        claim.owner.store(vacancy, Release);
    }
}

#[cold]
#[inline(never)]
fn release_nested_or_parked<S: Site>(area: S) {
    let claim = area.claim();
    match claim.nested.load(Relaxed) {
        0 => {
            claim.owner.store(claim.vacancy.load(Relaxed), Release);
            recall_threads(area);
        }
        nested => claim.nested.store(nested.wrapping_add(1), Relaxed),
    }
}

/// If `area` is a CPU's own, brings back the threads that went to spares while it was taken.
#[inline(never)]
fn recall_threads<S: Site>(area: S) {
    let key = area.claim().key();
    if S::primary(key.cpu(), false) == Some(area) {
        S::spares()
            .filter(|spare| spare.claim().key() == key)
            .for_each(|spare| spare.claim().park());
    }
}

/// An attempt to claim an area from any CPU. Dropping it gives up.
pub(super) struct Visit<S: Site> {
    area: S,
    has_stopped: bool,
}

#[derive(Debug, PartialEq)]
pub(super) enum Progress {
    /// The caller holds the area.
    Claimed,
    /// Poll again later.
    Busy,
    /// The area's CPU cannot be fenced.
    Unreachable,
}

impl<S: Site> Visit<S> {
    pub(super) fn new(area: S) -> Self {
        Self { area, has_stopped: false }
    }

    pub(super) fn area(&self) -> S {
        self.area
    }

    /// Keeps the area for the visitor after its next release. Its holder could otherwise take it
    /// again each time before the visitor looks. Another visitor may undo this, so repeat it.
    pub(super) fn stop(&mut self) {
        self.area.claim().vacancy.store(STOPPED, Relaxed);
        self.has_stopped = true;
    }

    pub(super) fn poll(&mut self, token: Token) -> Progress {
        let claim = self.area.claim();
        let mark = token.0 + 1;
        if !claim.free_owner().is_some_and(|free| replace(&claim.owner, free, mark)) {
            return Progress::Busy;
        }
        // A sequence that found the area free may still commit. After the fence it has done so or
        // never will, and if it was a claim, it has overwritten the mark.
        if claim.key().is_sequenced() && !S::fence(claim.key().cpu()) {
            replace(&claim.owner, mark, PARKED);
            return Progress::Unreachable;
        }
        if !replace(&claim.owner, mark, token.0) {
            return Progress::Busy;
        }
        self.end_stop();
        Progress::Claimed
    }

    fn end_stop(&mut self) {
        self.area.claim().vacancy.store(PARKED, Relaxed);
        self.has_stopped = false;
    }
}

impl<S: Site> Drop for Visit<S> {
    fn drop(&mut self) {
        if self.has_stopped {
            self.end_stop();
            recall_threads(self.area);
        }
    }
}
