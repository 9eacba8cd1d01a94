//! Presents areas and the machine to the protocol.

use super::protocol::{Claim, Key, Site, Token};
use super::{areas, choice, os, rseq, thread};
use crate::memory::Area;

impl Site for Area {
    #[inline]
    fn claim(self) -> &'static Claim {
        self.claim()
    }

    #[inline]
    fn sequence_cpu() -> Option<usize> {
        thread::with(rseq::cpu).filter(|&cpu| cpu < choice::cpu_limit())
    }

    #[inline(always)]
    fn likely_cpu() -> usize {
        rseq::cheap_cpu().unwrap_or_else(os::current_cpu)
    }

    #[inline]
    fn primary(cpu: usize, may_grow: bool) -> Option<Self> {
        if may_grow { areas::primary(cpu) } else { areas::existing_primary(cpu) }
    }

    fn spares() -> impl Iterator<Item = Self> {
        areas::spares()
    }

    fn new_spare(key: Key, token: Token) -> Self {
        areas::new_spare(key, token)
    }

    fn claim_in_sequence(self) -> Option<Self> {
        thread::with(|thread| {
            // SAFETY: a thread that claims is set up, and the protocol has found the area free.
            unsafe { thread.point_at(self) };
            rseq::claim(rseq::context_of(thread)?).map(|(area, _)| area)
        })
    }

    fn fence(cpu: usize) -> bool {
        rseq::fence(cpu)
    }
}
