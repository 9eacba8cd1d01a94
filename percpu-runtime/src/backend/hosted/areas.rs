//! Makes areas, finds them by CPU, and presents them to the protocol.

use core::ptr;
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};

use super::protocol::{Claim, Key, PARKED, Site, Token};
use super::{os, rseq, startup, thread};
use crate::memory::{self, Area, runtime_variable, template};

runtime_variable! {
    static CLAIM: Claim = Claim {
        // A new thread has the null base, which leads its sequences here. They must miss.
        owner: AtomicUsize::new(PARKED),
        nested: AtomicUsize::new(0),
        vacancy: AtomicUsize::new(PARKED),
        key: AtomicUsize::new(0),
    };
}

/// The base of each CPU's own area, or null. Only the pages in use take memory.
static PRIMARY: [AtomicPtr<u8>; os::MAX_CPUS] =
    [const { AtomicPtr::new(ptr::null_mut()) }; os::MAX_CPUS];

/// The template address of [`Claim::owner`].
#[cfg(has_rseq)]
#[inline]
pub(super) fn owner_address() -> usize {
    CLAIM.address() + core::mem::offset_of!(Claim, owner)
}

pub(super) fn is_spare(area: Area) -> bool {
    area.index() >= startup::cpu_limit()
}

/// The area of `cpu`, made now if this is its first use.
#[inline]
pub(super) fn primary(cpu: usize) -> Option<Area> {
    let base = PRIMARY.get(cpu)?.load(Ordering::Acquire);
    // SAFETY: the table holds null and the bases of areas.
    if base.is_null() { new_primary(cpu) } else { Some(unsafe { Area::from_base(base) }) }
}

#[cold]
fn new_primary(cpu: usize) -> Option<Area> {
    if cpu >= startup::cpu_limit() {
        return None;
    }
    let key = if startup::uses_rseq() { Key::sequenced(cpu) } else { Key::atomic(cpu) };
    let area = new_area(key, key.0);
    let listed = area.insert(cpu).map_or_else(
        |winner| {
            let extent = template::extent();
            // SAFETY: `new_area` allocated this, and nobody else has seen it.
            unsafe { os::free(area.at(extent.start), extent.layout()) };
            winner
        },
        |()| area,
    );
    PRIMARY[cpu].store(listed.base(), Ordering::Release);
    Some(listed)
}

fn new_area(key: Key, owner: usize) -> Area {
    let layout = template::extent().layout();
    let Some(memory) = os::allocate(layout) else {
        let size = layout.size();
        os::report(format_args!("memory allocation of {size} bytes for a per-CPU area failed"));
        std::process::abort();
    };
    // SAFETY: the memory has the template's layout, and a listed area is never freed.
    let area = unsafe { Area::new(memory) };
    area.claim().key.store(key.0, Ordering::Relaxed);
    area.claim().vacancy.store(key.0, Ordering::Relaxed);
    area.claim().owner.store(owner, Ordering::Relaxed);
    area
}

impl Site for Area {
    #[inline]
    fn claim(self) -> &'static Claim {
        self.get(&CLAIM)
    }

    fn sequence_cpu() -> Option<usize> {
        thread::with(rseq::cpu).filter(|&cpu| startup::uses_rseq() && cpu < startup::cpu_limit())
    }

    #[inline(always)]
    fn likely_cpu() -> usize {
        rseq::cheap_cpu().unwrap_or_else(os::current_cpu)
    }

    fn primary(cpu: usize) -> Option<Self> {
        primary(cpu)
    }

    fn spares() -> impl Iterator<Item = Self> {
        memory::areas().filter(|&area| is_spare(area))
    }

    #[cold]
    fn new_spare(key: Key, token: Token) -> Self {
        let area = new_area(key, token.0);
        area.append(startup::cpu_limit());
        area
    }

    fn claim_in_sequence(self) -> Option<Self> {
        thread::with(|thread| {
            // SAFETY: a thread that claims is set up, and the protocol has found the area free.
            unsafe { thread.point_at(self) };
            rseq::claim_afresh(thread)
        })
    }

    fn fence(cpu: usize) -> bool {
        rseq::fence(cpu)
    }
}
