//! Makes areas, finds them by CPU, and presents them to the protocol.

use core::mem::offset_of;
use core::ptr;
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize, Ordering};

use super::protocol::{Claim, NO_HOME, Site};
use super::{os, rseq, startup};
use crate::arch::rseq_abi::Block;
use crate::memory::{self, Area, runtime_variable, template};

#[repr(C)]
struct State {
    /// The holder's gate points here. That marks the area as its own, and makes its fast
    /// sequences miss.
    decoy: Block,
    claim: Claim,
}

runtime_variable! {
    static STATE: State = State {
        decoy: Block::unregistered(),
        claim: Claim {
            // A closed CPU has the null base, which leads here. So the template is always held.
            holds: AtomicUsize::new(1),
            home: AtomicU32::new(NO_HOME),
            stop: AtomicBool::new(false),
            displaced: AtomicBool::new(false),
        },
    };
}

/// The base of each CPU's own area, or null. Only the pages in use take memory.
static PRIMARY: [AtomicPtr<u8>; os::MAX_CPUS] =
    [const { AtomicPtr::new(ptr::null_mut()) }; os::MAX_CPUS];

/// The template address of [`Claim::holds`].
#[inline]
pub(super) fn holds_address() -> usize {
    STATE.address() + offset_of!(State, claim.holds)
}

#[inline]
pub(super) fn decoy(area: Area) -> *mut Block {
    area.at(STATE.address() + offset_of!(State, decoy)).cast()
}

/// # Safety
///
/// `decoy` came from [`decoy`].
#[inline]
pub(super) unsafe fn with_decoy(decoy: *mut Block) -> Area {
    let base = decoy.cast::<u8>().wrapping_sub(STATE.address() + offset_of!(State, decoy));
    // SAFETY: this undoes the addition to an area's base.
    unsafe { Area::from_base(base) }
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
    let home = if startup::uses_rseq() { cpu as u32 } else { NO_HOME };
    let area = new_area(home, 0);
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

fn new_area(home: u32, holds: usize) -> Area {
    let layout = template::extent().layout();
    let Some(memory) = os::allocate(layout) else {
        let size = layout.size();
        os::report(format_args!("memory allocation of {size} bytes for a per-CPU area failed"));
        std::process::abort();
    };
    // SAFETY: the memory has the template's layout, and a listed area is never freed.
    let area = unsafe { Area::new(memory) };
    area.claim().home.store(home, Ordering::Relaxed);
    area.claim().holds.store(holds, Ordering::Relaxed);
    area
}

impl Site for Area {
    #[inline]
    fn claim(self) -> &'static Claim {
        &self.get(&STATE).claim
    }

    fn sequence_cpu() -> Option<u32> {
        rseq::cpu()
    }

    fn primary(cpu: u32) -> Option<Self> {
        primary(cpu as usize)
    }

    fn spares() -> impl Iterator<Item = Self> {
        memory::areas().skip_while(|&area| !is_spare(area))
    }

    #[cold]
    fn new_spare(home: u32) -> Self {
        let area = new_area(home, 1);
        area.append(startup::cpu_limit());
        area
    }

    fn claim_in_sequence(self, cpu: u32) -> bool {
        rseq::claim(cpu, self.claim())
    }

    fn set_open(cpu: u32, area: Option<Self>) {
        rseq::set_open(cpu, area);
    }

    fn fence(cpu: u32) -> bool {
        rseq::fence(cpu)
    }
}
