//! Restartable sequences on Linux. `arch/rseq_abi.rs` specifies the sequences themselves.

mod block;
mod fence;
mod loader;
mod registration;

use core::ptr;

pub(super) use block::{cheap_cpu, prepare_cheap_cpu};
pub(super) use fence::fence;
pub(super) use registration::register;

use super::claim::owner_address;
use super::thread::Thread;
use crate::arch;
use crate::arch::rseq_abi::{Block, Context};
use crate::backend::cause::PortableCause;
use crate::backend::cause::Reason;
use crate::memory::Area;
use crate::word::op::{Operands, Operation, Route};
use crate::word::types::Scalar;

/// Finds out whether this process can use the rseq backend.
pub(super) fn probe(thread: &Thread) -> Result<(), PortableCause> {
    if loader::may_be_unloaded() {
        return Err(PortableCause { reason: Reason::Unloadable, errno: 0 });
    }
    register(thread)?;
    fence::probe()
}

/// The thread's address is both its token and where it keeps its base.
#[inline(always)]
fn context(thread: &Thread, block: &Block) -> Context {
    Context { block, thread: ptr::from_ref(thread).cast(), owner: owner_address() }
}

/// # Safety
///
/// `route` leads to a `Local<W>`.
#[inline(always)]
pub(super) unsafe fn apply<O: Operation, W: Scalar>(
    thread: &Thread,
    route: Route,
    operands: Operands<W>,
) -> Option<W> {
    let context = context(thread, block::settled(thread));
    // SAFETY: the context is this thread's, and the caller answers for the route.
    unsafe { arch::rseq::apply::<O, W>(context, route, operands) }
}

/// Claims the area that the thread points at, if that is free and is this CPU's.
#[inline(always)]
pub(super) fn claim(thread: &Thread) -> Option<Area> {
    claim_with(thread, block::settled(thread))
}

/// As [`claim`], with the block that is right at this moment.
pub(super) fn claim_afresh(thread: &Thread) -> Option<Area> {
    claim_with(thread, block::of(thread))
}

#[inline(always)]
fn claim_with(thread: &Thread, block: &Block) -> Option<Area> {
    // SAFETY: the context is this thread's. The sequence gives the thread's base.
    unsafe { arch::rseq::claim(context(thread, block)).map(|base| Area::from_base(base.as_ptr())) }
}

pub(super) fn cpu(thread: &Thread) -> Option<usize> {
    block::of(thread).cpu()
}
