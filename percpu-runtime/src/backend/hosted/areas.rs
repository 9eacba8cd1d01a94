//! Makes areas, and finds them by CPU.

use super::protocol::{Key, Token};
use super::{choice, os, slab};
pub(super) use crate::memory::spares;
use crate::memory::{self, Area};
use crate::word::atomic::Ordering::Relaxed;

pub(super) fn is_spare(area: Area) -> bool {
    area.home().is_some()
}

/// The area of `cpu`, made now if this is its first use.
#[inline]
pub(super) fn primary(cpu: usize) -> Option<Area> {
    existing_primary(cpu).or_else(|| new_primary(cpu))
}

#[inline]
pub(super) fn existing_primary(cpu: usize) -> Option<Area> {
    if cpu < choice::cpu_limit() { memory::area_at(cpu) } else { None }
}

/// Makes the areas of the online CPUs. At least one area exists afterwards.
pub(super) fn make_first() {
    let online = || os::online_cpus().filter(|&cpu| cpu < choice::cpu_limit());
    slab::reserve(online().count());
    online().for_each(|cpu| _ = primary(cpu));
    first();
}

fn first() -> Area {
    memory::areas().next().or_else(|| primary(0)).expect("the CPU limit is at least 1")
}

/// Lists a new spare, which `token` holds.
#[cold]
pub(super) fn new_spare(key: Key, token: Token) -> Area {
    let area = new_area(key, token.0);
    area.append(choice::cpu_limit(), primary(key.cpu()).unwrap_or_else(first));
    area
}

/// A caller that loses the race to list it leaves its own copy unused.
#[cold]
fn new_primary(cpu: usize) -> Option<Area> {
    if cpu >= choice::cpu_limit() {
        return None;
    }
    let key = if choice::uses_rseq() { Key::sequenced(cpu) } else { Key::atomic(cpu) };
    let area = new_area(key, key.0);
    Some(area.insert(cpu).err().unwrap_or(area))
}

fn new_area(key: Key, owner: usize) -> Area {
    let area = slab::new_area();
    area.claim().key.store(key.0, Relaxed);
    area.claim().vacancy.store(key.0, Relaxed);
    area.claim().owner.store(owner, Relaxed);
    area
}
