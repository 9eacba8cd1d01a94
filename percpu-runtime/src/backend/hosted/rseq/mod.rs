//! Restartable sequences on Linux. `arch/rseq_abi.rs` specifies the sequences themselves.

mod fence;
mod loader;
mod registration;

use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};

pub(super) use fence::fence;
pub(super) use registration::register;

use super::areas;
use super::protocol::Claim;
use super::thread::{self, Thread};
use crate::arch;
use crate::arch::rseq_abi::{Block, Gate};
use crate::backend::PortableCause;
use crate::backend::cause::Reason;
use crate::memory::Area;
use crate::op::{Operands, Operation, Route};
use crate::word::Word;

/// The base of each CPU's open area, or null.
///
/// Any 16 bits are an index, which spares the sequences a bounds check. The numbers of an
/// unregistered block, -1 and -2, find null. Only the pages in use take memory.
static OPEN: [AtomicPtr<u8>; 1 << 16] = [const { AtomicPtr::new(ptr::null_mut()) }; 1 << 16];

/// Finds out whether this process can use the rseq backend.
pub(super) fn probe(thread: &Thread) -> Result<(), PortableCause> {
    if loader::may_be_unloaded() {
        return Err(PortableCause { reason: Reason::Unloadable, errno: 0 });
    }
    register(thread)?;
    fence::probe()
}

#[inline(always)]
fn gate(thread: &Thread) -> Gate {
    Gate { block: thread.gate(), open: OPEN.as_ptr(), holds: areas::holds_address() }
}

/// # Safety
///
/// `route` leads to a `Local<W>`.
#[inline(always)]
pub(super) unsafe fn apply<O: Operation, W: Word>(
    thread: &Thread,
    route: Route,
    operands: Operands<W>,
) -> Option<W> {
    // SAFETY: the gate is this thread's, and the caller answers for the route.
    unsafe { arch::rseq::apply::<O, W>(gate(thread), route, operands) }
}

#[inline(always)]
pub(super) fn claim_open(thread: &Thread) -> Option<Area> {
    // SAFETY: the gate is this thread's. The sequence gives a base from `OPEN`.
    unsafe { arch::rseq::claim_open(gate(thread)).map(|base| Area::from_base(base.as_ptr())) }
}

fn with_home<R>(f: impl FnOnce(&Block) -> R) -> R {
    // SAFETY: a home block lives as long as its thread.
    thread::with(|thread| f(unsafe { &*thread.home() }))
}

pub(super) fn cpu() -> Option<u32> {
    with_home(|block| block.cpu_id.load(Ordering::Relaxed).try_into().ok())
}

pub(super) fn claim(cpu: u32, claim: &Claim) -> bool {
    with_home(|block| arch::rseq::claim(block, cpu, &claim.stop, &claim.holds))
}

pub(super) fn set_open(cpu: u32, area: Option<Area>) {
    OPEN[cpu as usize].store(area.map_or(ptr::null_mut(), Area::base), Ordering::Release);
}
