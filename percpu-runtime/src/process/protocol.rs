//! Who may use an area: claims, releases, spares and visits.
//!
//! Exclusion rests on one word in each area, `owner`:
//!
//! | `owner` | The area is | Who changes it, and to what |
//! | --- | --- | --- |
//! | The area's [`Key`] | Free | A thread that claims it: its token. A visitor: its mark. Anyone: `PARKED`. |
//! | [`PARKED`] | Free, but each sequence misses | A thread that wants it: the key. A visitor: its mark. |
//! | [`STOPPED`] | Free, and kept for a visitor | A visitor: its mark. Anyone, once that gives up: the key. |
//! | A visitor's mark | About to be visited | That visitor: its token. A sequence in flight: its own token. |
//! | A thread's [`Token`] | Held by that thread | That thread, with a plain store: `vacancy`. |
//!
//! A key is for life. It names the area's CPU, and the one way to claim the area: a restartable
//! sequence, or compare-and-swap. So one comparison shows a thread that the area is free, that it
//! is this CPU's, and that this is the way to claim it. The holder may then sleep or move.
//!
//! Each CPU has a *home* area. A thread that finds that held takes one of the CPU's *spares*, and
//! is sent back by parking the spare. A *visitor* is a thread that claims an area from another CPU.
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

    pub(super) fn is_sequenced(self) -> bool {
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
    /// What the next release stores in `owner`: the key, [`PARKED`] or [`STOPPED`]. Releasing
    /// overwrites `owner`, so a request that was stored there would be lost. Each of the three
    /// frees the area, so exclusion does not rest on this word.
    pub(super) vacancy: AtomicUsize,
    /// Fixed once the area is listed.
    pub(super) key: AtomicUsize,
}

/// An area, and the machine around it: the real ones, or loom's.
pub(super) trait AnyArea: Copy + PartialEq {
    fn claim(self) -> &'static Claim;

    /// The CPU that this thread is on, if the thread can run sequences.
    fn sequence_cpu() -> Option<usize>;

    /// The CPU that this thread is probably on.
    fn likely_cpu() -> usize;

    /// The home area of `cpu`. If it has none yet, it gets one if `may_grow`.
    fn home(cpu: usize, may_grow: bool) -> Option<Self>;

    fn spares() -> impl Iterator<Item = Self>;

    /// Lists a new spare, which `token` holds. It may refuse only a key for sequences.
    fn new_spare(key: Key, token: Token) -> Option<Self>;

    /// Points this thread's sequences at the area, and runs the one that claims. A signal handler
    /// may point them elsewhere first, so this gives the area that it got.
    fn claim_in_sequence(self) -> Option<Self>;

    /// A full barrier on this thread and on `cpu`, which aborts any sequence in flight there.
    /// Tells whether it was done.
    fn fence(cpu: usize) -> bool;
}

impl Claim {
    #[inline]
    pub(super) fn key(&self) -> Key {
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
        replace(&self.owner, Key::atomic(cpu).0, token.0)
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
    #[inline]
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

    /// The number of guards in the caller's claim.
    #[inline]
    pub(super) fn guards(&self) -> usize {
        1usize.wrapping_sub(self.nested.load(Relaxed))
    }

    /// Adds a guard to the caller's claim.
    #[inline]
    pub(super) fn nest(&self) {
        let nested = self.nested.load(Relaxed).cast_signed().checked_sub(1);
        self.nested.store(nested.expect("too many guards were forgotten").cast_unsigned(), Relaxed);
    }

    /// Ends the caller's claim, and tells whether it did. It does not if the claim has more than one
    /// guard, or the area is to be parked. The caller then calls [`release`].
    #[inline(always)]
    pub(super) fn try_release(&self) -> bool {
        // One test covers both rare cases, as each is negative.
        // SAFETY: only the holder writes `nested`.
        let vacancy = self.vacancy.load(Relaxed) | unsafe { load_own(&self.nested) };
        if vacancy.cast_signed() < 0 {
            return false;
        }
        self.owner.store(vacancy, Release);
        true
    }
}

#[inline]
fn replace(word: &AtomicUsize, old: usize, new: usize) -> bool {
    word.compare_exchange(old, new, Acquire, Relaxed).is_ok()
}

/// Claims this CPU's home area, or else one of its spares. It fails only if all of those are taken
/// and it may not make another. It never waits: after a few tries it claims atomically, and each
/// retry then means that another thread has made progress.
pub(super) fn claim<A: AnyArea>(token: Token, may_grow: bool) -> Option<A> {
    let mut sequenced =
        (0..MAX_RESTARTS).map_while(|_| A::sequence_cpu()).fuse().map(Key::sequenced);
    let mut fallen_back = None;
    loop {
        let key = fallen_back.or_else(|| sequenced.next());
        let key = key.unwrap_or_else(|| Key::atomic(A::likely_cpu()));
        let home = A::home(key.cpu(), may_grow).filter(|area| area.claim().key() == key);
        let free = home.into_iter().chain(A::spares()).find(|area| area.claim().offer(key));
        let claimed = match free {
            Some(area) if key.is_sequenced() => area.claim_in_sequence(),
            Some(area) => area.claim().try_atomically(key.cpu(), token).then_some(area),
            None => match may_grow.then(|| A::new_spare(key, token)).flatten() {
                // The CPU may have atomic areas, and can always get one.
                None if key.is_sequenced() => {
                    fallen_back = Some(Key::atomic(key.cpu()));
                    continue;
                }
                spare => Some(spare?),
            },
        };
        if let Some(area) = claimed {
            area.claim().unpark();
            if let Some(home) = home.filter(|&home| home != area) {
                arrange_return(area, home);
            }
            return Some(area);
        }
    }
}

/// The next release of `home` brings this thread back from `spare`, unless that has happened.
fn arrange_return<A: AnyArea>(spare: A, home: A) {
    let claim = home.claim();
    replace(&claim.vacancy, claim.key().0, PARKED);
    if claim.free_owner().is_some() && claim.vacancy.load(Relaxed) != STOPPED {
        spare.claim().park();
    }
}

/// This CPU's home area, ready for sequences, unless somebody holds it. Nothing is claimed, so a
/// thread that is preempted here sends no other to a spare.
#[inline]
pub(super) fn open_to_sequences<A: AnyArea>() -> Option<A> {
    let cpu = A::sequence_cpu()?;
    let area = A::home(cpu, true).filter(|area| area.claim().offer(Key::sequenced(cpu)))?;
    area.claim().unpark();
    Some(area)
}

/// Takes a guard from the caller's claim on `area`. The last one ends the claim.
#[inline]
pub(super) fn release<A: AnyArea>(area: A) {
    let claim = area.claim();
    match claim.nested.load(Relaxed) {
        0 => {
            claim.owner.store(claim.vacancy.load(Relaxed), Release);
            recall_threads(area);
        }
        nested => claim.nested.store(nested.wrapping_add(1), Relaxed),
    }
}

/// If `area` is a home, brings back the threads that went to spares while it was taken.
fn recall_threads<A: AnyArea>(area: A) {
    let key = area.claim().key();
    if A::home(key.cpu(), false) == Some(area) {
        A::spares()
            .filter(|spare| spare.claim().key() == key)
            .for_each(|spare| spare.claim().park());
    }
}

/// An attempt to claim an area from any CPU. Dropping it gives up.
pub(super) struct Visit<A: AnyArea> {
    area: A,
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

impl<A: AnyArea> Visit<A> {
    pub(super) fn new(area: A) -> Self {
        Self { area, has_stopped: false }
    }

    pub(super) fn area(&self) -> A {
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
        if claim.key().is_sequenced() && !A::fence(claim.key().cpu()) {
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

impl<A: AnyArea> Drop for Visit<A> {
    fn drop(&mut self) {
        if self.has_stopped {
            self.end_stop();
            recall_threads(self.area);
        }
    }
}
