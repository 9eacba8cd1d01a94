//! What a process settles once: its backend, and how many CPUs it can have. The first answer stands.

use core::ffi::CStr;

use super::os;
use crate::backend::PortableCause;
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::word::atomic::{AtomicU32, AtomicUsize};

/// One more than the greatest CPU number. Spares are numbered from here.
static CPU_LIMIT: AtomicUsize = AtomicUsize::new(0);

/// [`UNDECIDED`], [`RSEQ`], or a [`Refusal`] with its reason in the high half.
static VERDICT: AtomicU32 = AtomicU32::new(UNDECIDED);
const UNDECIDED: u32 = u32::MAX;
const RSEQ: u32 = u32::MAX - 1;

protect!(CPU_LIMIT, VERDICT);

/// Why rseq is not used, and the system's error number or 0.
pub(super) struct Refusal(pub(super) Reason, pub(super) i32);

macro_rules! reasons {
    ($($(#[$cfg:meta])* $name:ident: $words:literal,)+) => {
        pub(super) enum Reason {
            $($(#[$cfg])* $name,)+
        }

        const IN_WORDS: &[&str] = &[$($(#[$cfg])* $words,)+];
    };
}

reasons! {
    Forced: "the environment has PERCPU_BACKEND=portable",
    #[cfg(fallback)]
    NoSequences: "this build uses the fallback, which has no linker section and no assembly",
    #[cfg(not(any(has_rseq, fallback)))]
    NoSequences: "rseq is used only on x86_64, aarch64 and riscv64 Linux, and not under the thread \
                  and memory sanitisers",
    #[cfg(has_rseq)]
    RseqRefused: "the rseq system call failed, as it does before Linux 4.18, under valgrind or \
                  qemu-user, and where a seccomp filter refuses it",
    #[cfg(has_rseq)]
    RseqTaken: "another library has registered rseq and does not share it",
    #[cfg(has_rseq)]
    MembarrierRefused: "the membarrier system call does not offer to abort rseq sequences, as \
                        before Linux 5.17 and where a seccomp filter refuses it",
    #[cfg(has_rseq)]
    Unloadable: "this shared object could not be protected from unloading",
    #[cfg(has_rseq)]
    OtherNamespace: "the C library has not registered rseq, and an object that `dlmopen` loads \
                     cannot, as it does not learn when threads end",
    #[cfg(has_rseq)]
    FaultyKernel: "arm64 Linux from 6.19 to 7.0.13 may fail to abort rseq sequences; 7.0.14 mends that",
}

/// Settles both, unless that is done. `probe` finds out whether rseq works.
pub(super) fn make(probe: impl FnOnce() -> Result<(), Refusal>) {
    if VERDICT.load(Acquire) != UNDECIDED {
        return;
    }
    let _ = CPU_LIMIT.compare_exchange(0, os::cpu_limit(), AcqRel, Acquire);
    let setting = Setting::read();
    let outcome = match setting {
        Setting::Portable => Err(Refusal(Reason::Forced, 0)),
        Setting::Default | Setting::Unknown => probe(),
    };
    let pack = |Refusal(reason, errno)| (reason as u32) << 16 | u32::from(errno as u16);
    let first =
        VERDICT.compare_exchange(UNDECIDED, outcome.map_or_else(pack, |()| RSEQ), AcqRel, Acquire);
    if first.is_ok() && setting == Setting::Unknown {
        report_unknown();
    }
}

// These three are valid once the caller has been through `make`.

#[inline]
pub(super) fn uses_rseq() -> bool {
    cfg!(has_rseq) && VERDICT.load(Relaxed) == RSEQ
}

#[inline]
pub(super) fn cpu_limit() -> usize {
    CPU_LIMIT.load(Relaxed)
}

#[inline]
pub(super) fn cause() -> Option<PortableCause> {
    let verdict = VERDICT.load(Relaxed);
    let reason = IN_WORDS.get((verdict >> 16) as usize)?;
    Some(PortableCause { reason, errno: verdict as u16 })
}

const NAME: &CStr = c"PERCPU_BACKEND";

/// What the environment asks for.
#[derive(Debug, PartialEq)]
pub(super) enum Setting {
    /// rseq where it works.
    Default,
    Portable,
    Unknown,
}

impl Setting {
    pub(super) fn read() -> Self {
        os::with_variable(NAME, Self::parse)
    }

    fn parse(value: &[u8]) -> Self {
        let is =
            |word| str::from_utf8(value).is_ok_and(|text| text.trim().eq_ignore_ascii_case(word));
        if is("portable") {
            Self::Portable
        } else if is("") || is("auto") || is("rseq") {
            Self::Default
        } else {
            Self::Unknown
        }
    }
}

fn report_unknown() {
    os::with_variable(NAME, |value| {
        os::report(format_args!(
            "PERCPU_BACKEND=\"{}\" is unknown; valid values are auto, rseq and portable; using auto",
            value[..value.len().min(32)].escape_ascii(),
        ));
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_surrounding_space_do_not_matter() {
        for value in ["portable", "PORTABLE", " Portable\t", "portable\r\n", "\u{a0}portable"] {
            assert_eq!(Setting::parse(value.as_bytes()), Setting::Portable, "{value:?}");
        }
        for value in ["", "  ", "Auto", " RSEQ "] {
            assert_eq!(Setting::parse(value.as_bytes()), Setting::Default, "{value:?}");
        }
        for value in [&b"port able"[..], b"portabl", b"1", b"\xffportable"] {
            assert_eq!(Setting::parse(value), Setting::Unknown, "{value:?}");
        }
    }
}
