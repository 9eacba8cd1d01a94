//! Who may use an area: claims, releases, spares and visits.
//!
//! An area is claimed in one of two ways for its whole life. If it has a home CPU, only rseq
//! sequences on that CPU claim it, with a plain store. If not, compare-and-swap does. The holder
//! may then sleep or move, and releases it with a plain store from wherever it is.
//!
//! Each CPU has at most one open area, which is the only one that the fast sequences use. They
//! test `holds` alone. The slow sequence can claim any area of its CPU, and also tests `stop`.
//! Only the holder of an area opens it. Anyone may close a CPU at any time.
//!
//! This file names nothing else in the crate, so that loom can check it as it stands.

use super::atomic::Ordering::{Acquire, Relaxed, Release};
use super::atomic::{AtomicBool, AtomicU32, AtomicUsize};

/// Set in `holds` while the claim is one that a visit made.
const VISITED: usize = 1 << (usize::BITS - 1);

/// The `home` of an area that is claimed by compare-and-swap.
pub(super) const NO_HOME: u32 = u32::MAX;

/// After this many failed sequences a thread claims atomically. A debugger that steps through a
/// sequence aborts it each time.
const MAX_RESTARTS: usize = 8;

#[repr(C)]
pub(super) struct Claim {
    /// The number of guards on the area, and [`VISITED`]. Only the holder writes it while it is
    /// not zero. The holder's signal handlers put back what they found.
    pub(super) holds: AtomicUsize,
    /// The CPU whose sequences claim the area, or [`NO_HOME`]. Fixed once the area is listed.
    pub(super) home: AtomicU32,
    /// Raised by a visitor to keep new claims away. It is apart from `holds`, where the holder's
    /// plain stores would wipe it.
    pub(super) stop: AtomicBool,
    /// A spare is open in this area's place. It is a hint: exclusion does not rest on it.
    pub(super) displaced: AtomicBool,
}

/// An area, and the machine around it.
pub(super) trait Site: Copy + PartialEq {
    fn claim(self) -> &'static Claim;

    /// The CPU that this thread is on, if the thread can run sequences.
    fn sequence_cpu() -> Option<u32>;

    /// The area that is numbered after `cpu`.
    fn primary(cpu: u32) -> Option<Self>;

    fn spares() -> impl Iterator<Item = Self>;

    /// Lists a new spare, with one hold on it.
    fn new_spare(home: u32) -> Self;

    /// The slow sequence: sets `holds` to 1 if this thread is on `cpu` and the area is free.
    fn claim_in_sequence(self, cpu: u32) -> bool;

    /// Sets the open area of `cpu`, with release ordering.
    fn set_open(cpu: u32, area: Option<Self>);

    /// A full barrier on this thread and on `cpu`, which aborts any sequence in flight there.
    /// Tells whether it was done.
    fn fence(cpu: u32) -> bool;
}

impl Claim {
    #[inline]
    fn home(&self) -> u32 {
        self.home.load(Relaxed)
    }

    #[inline]
    fn looks_free(&self) -> bool {
        self.holds.load(Relaxed) == 0 && !self.stop.load(Relaxed)
    }

    /// Claims an area that has no home.
    #[inline]
    pub(super) fn try_atomically(&self) -> bool {
        self.home() == NO_HOME
            && self.looks_free()
            && self.holds.compare_exchange(0, 1, Acquire, Relaxed).is_ok()
    }

    /// Adds a hold to the caller's claim.
    #[inline]
    pub(super) fn nest(&self) {
        let holds = self.holds.load(Relaxed);
        assert!(holds & !VISITED < VISITED / 2, "too many guards were forgotten");
        self.holds.store(holds + 1, Relaxed);
    }

    /// Whether the caller has the only hold on a claim that no visit made.
    #[inline]
    pub(super) fn is_held_once(&self) -> bool {
        self.holds.load(Relaxed) == 1
    }

    /// Takes a hold from the caller's claim, unless it is the last, which is for [`release`].
    #[inline]
    pub(super) fn unnest(&self) -> bool {
        let holds = self.holds.load(Relaxed);
        let is_nested = holds & !VISITED > 1;
        if is_nested {
            self.holds.store(holds - 1, Relaxed);
        }
        is_nested
    }
}

/// Claims an area of this thread's CPU, and opens it so that the next claim there is fast.
///
/// Gives `None` if the thread must claim atomically.
pub(super) fn claim_by_sequence<S: Site>() -> Option<S> {
    (0..MAX_RESTARTS).map_while(|_| S::sequence_cpu()).find_map(|cpu| {
        let primary = S::primary(cpu)?;
        let is_candidate = |area: &S| area.claim().home() == cpu && area.claim().looks_free();
        let area = match Some(primary).filter(is_candidate).or_else(|| S::spares().find(is_candidate)) {
            Some(area) => area.claim_in_sequence(cpu).then_some(area)?,
            None => S::new_spare(cpu),
        };
        S::set_open(cpu, Some(area));
        if area != primary {
            primary.claim().displaced.store(true, Relaxed);
            // Its holder may have left before the mark was there to see.
            if primary.claim().looks_free() {
                reinstate(primary);
            }
        }
        Some(area)
    })
}

/// Claims a spare that has no home.
pub(super) fn claim_spare_atomically<S: Site>() -> S {
    S::spares().find(|area| area.claim().try_atomically()).unwrap_or_else(|| S::new_spare(NO_HOME))
}

/// Ends the caller's claim.
#[inline]
pub(super) fn release<S: Site>(area: S) {
    area.claim().holds.store(0, Release);
    if area.claim().displaced.load(Relaxed) {
        reinstate(area);
    }
}

/// Closes the spare that stands in for `primary`, so that the next claim finds `primary` again.
#[cold]
#[inline(never)]
fn reinstate<S: Site>(primary: S) {
    primary.claim().displaced.store(false, Relaxed);
    S::set_open(primary.claim().home(), None);
}

/// An attempt to claim an area from any CPU. Dropping it gives up.
pub(super) struct Visit<S: Site> {
    area: S,
    has_stop: bool,
    fences: u8,
}

#[derive(Debug, PartialEq)]
pub(super) enum Progress {
    /// The caller has one hold on the area.
    Claimed,
    /// Poll again later.
    Busy,
    /// The area's CPU cannot be fenced.
    Unreachable,
}

impl<S: Site> Visit<S> {
    pub(super) fn new(area: S) -> Self {
        Self { area, has_stop: false, fences: 0 }
    }

    pub(super) fn area(&self) -> S {
        self.area
    }

    pub(super) fn poll(&mut self) -> Progress {
        let claim = self.area.claim();
        if !self.has_stop && claim.stop.compare_exchange(false, true, Acquire, Relaxed).is_err() {
            return Progress::Busy;
        }
        self.has_stop = true;
        let progress = match claim.home() {
            NO_HOME => match claim.holds.compare_exchange(0, VISITED | 1, Acquire, Relaxed) {
                Ok(_) => Progress::Claimed,
                Err(_) => Progress::Busy,
            },
            cpu => self.claim_from(cpu),
        };
        if progress == Progress::Claimed {
            // `holds` keeps others out from here on.
            self.lower_stop();
        }
        progress
    }

    /// Shuts out the sequences of `cpu` in two rounds, each a close, a fence and a wait.
    ///
    /// After the first fence no slow claim can succeed, but an earlier one may still open the
    /// area. Once that holder has left, nobody can open it. The second round therefore closes it
    /// for good, and waits for the last fast claim.
    fn claim_from(&mut self, cpu: u32) -> Progress {
        let holds = &self.area.claim().holds;
        loop {
            if self.fences > 0 && holds.load(Acquire) != 0 {
                // Or fast claims could follow one another for ever.
                S::set_open(cpu, None);
                return Progress::Busy;
            }
            if self.fences == 2 {
                holds.store(VISITED | 1, Relaxed);
                return Progress::Claimed;
            }
            S::set_open(cpu, None);
            if !S::fence(cpu) {
                return Progress::Unreachable;
            }
            self.fences += 1;
        }
    }

    fn lower_stop(&mut self) {
        (self.has_stop, self.fences) = (false, 0);
        self.area.claim().stop.store(false, Release);
    }
}

impl<S: Site> Drop for Visit<S> {
    fn drop(&mut self) {
        if self.has_stop {
            self.lower_stop();
            if self.area.claim().displaced.load(Relaxed) {
                reinstate(self.area);
            }
        }
    }
}
