//! Makes areas, and finds them by CPU.

use crate::word::atomic::{AtomicPtr, Ordering};
use core::ptr;

use super::protocol::{Key, Token};
use super::{choice, os};
use crate::memory::{self, Area, template};

/// The base of each CPU's own area, or null. Only the pages in use take memory.
static PRIMARY: [AtomicPtr<u8>; os::MAX_CPUS] =
    [const { AtomicPtr::new(ptr::null_mut()) }; os::MAX_CPUS];

pub(super) fn is_spare(area: Area) -> bool {
    area.index() >= choice::cpu_limit()
}

/// The area of `cpu`, made now if this is its first use.
#[inline]
pub(super) fn primary(cpu: usize) -> Option<Area> {
    existing_primary(cpu).or_else(|| new_primary(cpu))
}

#[inline]
pub(super) fn existing_primary(cpu: usize) -> Option<Area> {
    let base = PRIMARY.get(cpu)?.load(Ordering::Acquire);
    // SAFETY: the table holds null and the bases of areas.
    (!base.is_null()).then(|| unsafe { Area::from_base(base) })
}

/// Makes the areas of the online CPUs. At least one area exists afterwards.
pub(super) fn make_first() {
    // From the top, so that each new area goes at the head of the list.
    for cpu in os::online_cpus().rev() {
        primary(cpu);
    }
    if memory::areas().next().is_none() {
        primary(0);
    }
}

pub(super) fn spares() -> impl Iterator<Item = Area> {
    memory::areas().filter(|&area| is_spare(area))
}

/// Lists a new spare, which `token` holds.
#[cold]
pub(super) fn new_spare(key: Key, token: Token) -> Area {
    let area = new_area(key, token.0);
    area.append(choice::cpu_limit());
    area
}

#[cold]
fn new_primary(cpu: usize) -> Option<Area> {
    if cpu >= choice::cpu_limit() {
        return None;
    }
    let key = if choice::uses_rseq() { Key::sequenced(cpu) } else { Key::atomic(cpu) };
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
