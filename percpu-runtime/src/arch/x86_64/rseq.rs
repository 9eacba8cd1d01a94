//! The sequences of `sequence.rs`. Each x86 load is an acquire.

use core::arch::asm;

use super::sequence::{PUBLISHED, Sequence};
use crate::layout::storage::Route;
use crate::word::op::{Operands, Operation};
use crate::word::scalar::Scalar;

pub(crate) const SIGNATURE: u32 = 0x5305_3053;

/// Gives `None`, from code that keeps an older BOLT away from the function around it.
///
/// Before version 22, BOLT does not know `__rseq_cs`. It moves a sequence and leaves its `rseq_cs`
/// behind. But no version moves a function that points into the middle of an instruction.
#[inline(always)]
fn missed<T>() -> Option<T> {
    // SAFETY: it only works out an address.
    unsafe { asm!("lea {:e}, [rip - 1]", out(reg) _, options(nomem, nostack, preserves_flags)) };
    None
}

/// The nearest label that makes a sequence of this form miss.
macro_rules! miss {
    (effect) => {
        "{miss}"
    };
    (result) => {
        "5f"
    };
}

/// Runs `$body` as a sequence, with `{base}` at a free area of this CPU, or returns `None` from the
/// function. The body may use `{tmp}`, which starts as 0, and jumps to label 5 to miss.
///
/// Leaving through a label saves a test, but stable Rust allows no output beside one.
macro_rules! sequence {
    (effect: $sequence:ident, $body:tt, $($operand:tt)*) => {
        sequence!(
            @ effect, $sequence, $body, "jmp {miss}",
            base = out(reg) _,
            miss = label { return missed() },
            $($operand)*
        )
    };
    (result: $sequence:ident, $body:tt, $($operand:tt)*) => {{
        let base: usize;
        sequence!(
            @ result, $sequence, $body, "xor {base:e}, {base:e}\njmp 4b",
            base = out(reg) base,
            $($operand)*
        );
        if base == 0 {
            return missed();
        }
    }};
    (@ $form:ident, $sequence:ident, [$($body:expr),+], $exit:literal, $($operand:tt)*) => {
        asm!(
            rseq_cs!(),
            "lea {base}, [rip + 2b]",
            "mov fs:[{block} + 8], {base}",
            "3: mov {base}, fs:[{thread}]",
            "mov {tmp:e}, fs:[{block} + 4]",
            "sub {tmp}, [{base} + {owner}]",
            concat!("jne ", miss!($form)),
            $($body,)+
            "4:",
            ".pushsection .text.unlikely.percpu_rseq, \"ax\"",
            // The signature is the operand of a `ud1`, so that the bytes disassemble and trap.
            ".byte 0x0f, 0xb9, 0x3d",
            ".long {signature}",
            "5:",
            $exit,
            ".popsection",
            block = in(reg) $sequence.block,
            thread = in(reg) $sequence.thread,
            owner = in(reg) $sequence.owner,
            tmp = out(reg) _,
            signature = const SIGNATURE,
            $($operand)*
            options(nostack),
        )
    };
}

/// As `sequence!`, with the end of `$route` at `[{base} + {offset}]`.
macro_rules! on_route {
    ($form:ident: $sequence:ident, $route:ident, [$($body:expr),+], $($operand:tt)*) => {
        // SAFETY: the commit runs only on the area's own CPU while nobody holds it, and only on a
        // copy that exists.
        unsafe {
            match $route {
                Route::Direct { address } => sequence!(
                    $form: $sequence,
                    [$($body),+],
                    offset = in(reg) address,
                    $($operand)*
                ),
                Route::Flagged { ready, address } => sequence!(
                    $form: $sequence,
                    ["cmp [{base} + {ready}], {tmp:l}", concat!("jle ", miss!($form)), $($body),+],
                    ready = in(reg) ready,
                    offset = in(reg) address,
                    $($operand)*
                ),
            }
        }
    };
}

impl Sequence {
    /// # Safety
    ///
    /// The offsets are as the fields say.
    #[inline(always)]
    pub(crate) unsafe fn claim(self) -> Option<*mut u8> {
        let base;
        // SAFETY: the commit runs only on the area's own CPU while nobody holds it. A handler does not
        // change the base of a thread that holds its area, so that can be read again afterwards.
        unsafe {
            sequence!(effect: self, ["mov {tmp}, fs:[0]", "mov [{base} + {owner}], {tmp}"],);
            asm!("mov {}, fs:[{}]", lateout(reg) base, in(reg) self.thread, options(nostack));
        }
        Some(base)
    }

    /// # Safety
    ///
    /// The offsets are as the fields say, and `route` leads to a `Local<W>`.
    #[inline(always)]
    pub(crate) unsafe fn apply<O: Operation, W: Scalar>(
        self,
        route: Route,
        operands: Operands<W>,
    ) -> Option<W> {
        macro_rules! emit {
            ($form:ident: $text:expr, $($operand:tt)*) => {
                on_route!($form: self, route, [$text], $($operand)*)
            };
        }
        // Nothing comes between a swap's load and its exchange, so that needs no retry.
        Some(instruction!(O, W, operands, emit, "[{base} + {offset}]", ""))
    }

    /// # Safety
    ///
    /// The offsets are as the fields say, and `route` leads to a share.
    #[inline(always)]
    pub(crate) unsafe fn add_within(self, route: Route, amount: i64) -> Option<()> {
        on_route!(
            effect: self, route,
            [
                "add {total}, [{base} + {offset}]",
                "mov {tmp}, {total}",
                "sub {tmp}, [{base} + {offset} + 8]",
                "cmp {tmp}, [{base} + {offset} + 16]",
                "jae 5f",
                "mov [{base} + {offset}], {total}"
            ],
            total = inout(reg) amount => _,
        );
        Some(())
    }

    /// # Safety
    ///
    /// The offsets are as the fields say, and `route` leads to a share.
    #[inline(always)]
    pub(crate) unsafe fn move_floor(self, route: Route, depth: i64) -> Option<i64> {
        let moved: i64;
        on_route!(
            result: self, route,
            [
                "mov {tmp}, [{base} + {offset}]",
                "sub {tmp}, {depth}",
                "mov {moved}, {tmp}",
                "sub {moved}, [{base} + {offset} + 8]",
                "mov [{base} + {offset} + 8], {tmp}"
            ],
            depth = in(reg) depth,
            moved = out(reg) moved,
        );
        Some(moved)
    }

    /// # Safety
    ///
    /// The offsets are as the fields say, and `route` leads to a stack of `N`.
    #[inline(always)]
    pub(crate) unsafe fn push<const N: usize>(self, route: Route, item: *mut ()) -> Option<()> {
        on_route!(
            effect: self, route,
            [
                "lea {base}, [{base} + {offset}]",
                "mov {tmp}, [{base}]",
                "cmp {tmp}, {bytes}",
                "jae 5f",
                "add {tmp}, 8",
                "mov [{base} + {tmp}], {item}",
                "mov [{base}], {tmp}"
            ],
            bytes = const 8 * N,
            item = in(reg) item,
        );
        Some(())
    }

    /// # Safety
    ///
    /// The offsets are as the fields say, and `route` leads to a stack.
    #[inline(always)]
    pub(crate) unsafe fn pop(self, route: Route) -> Option<*mut ()> {
        let item: *mut ();
        on_route!(
            result: self, route,
            [
                "lea {base}, [{base} + {offset}]",
                "mov {tmp}, [{base}]",
                "sub {tmp}, 8",
                "jb 5f",
                "mov {item}, [{base} + {tmp} + 8]",
                "mov [{base}], {tmp}"
            ],
            item = out(reg) item,
        );
        Some(item)
    }

    #[inline(always)]
    pub(crate) fn published(mut owner: usize) -> Option<Self> {
        let (block, thread): (isize, isize);
        // SAFETY: two aligned loads from a static. If the first finds its word set, so does the second.
        unsafe {
            asm!(
                "mov {thread}, [{owner} + {at} + 8]",
                "mov {block}, [{owner} + {at}]",
                thread = out(reg) thread,
                block = out(reg) block,
                // As an output, it is kept in its register and not loaded again for the sequence.
                owner = inout(reg) owner,
                at = const PUBLISHED,
                options(nostack, nomem, pure),
            );
        }
        // The low half is enough, and its test is a byte shorter.
        (thread as u32 != 0).then_some(Self { block, thread, owner })
    }
}

#[inline(always)]
pub(crate) fn thread_pointer() -> *mut u8 {
    let pointer;
    // SAFETY: the ELF TLS ABI keeps the thread pointer at `fs:0`.
    unsafe { asm!("mov {}, fs:[0]", out(reg) pointer, options(nostack, nomem, pure)) };
    pointer
}

#[cfg(target_feature = "crt-static")]
pub(crate) fn libc_symbols() -> (*const isize, *const u32) {
    let (offset, size);
    // SAFETY: loads two entries of the global offset table.
    unsafe {
        asm!(
            ".weak __rseq_offset, __rseq_size",
            "mov {}, [rip + __rseq_offset@GOTPCREL]",
            "mov {}, [rip + __rseq_size@GOTPCREL]",
            out(reg) offset,
            out(reg) size,
            options(nostack, readonly, pure),
        );
    }
    (offset, size)
}

/// The offset of a byte of this object's thread-local storage from the thread pointer, and the TLS
/// descriptor that gave it. There is none if the linker has put in the offset itself.
#[cfg(has_tls_descriptors)]
pub(crate) fn tls_descriptor() -> (isize, Option<&'static [usize; 2]>) {
    let (offset, descriptor): (isize, *const [usize; 2]);
    // SAFETY: it is the ABI's sequence, with each register free that an older glibc clobbers. If
    // the linker rewrites it, the first instruction gives the offset and the call does nothing.
    unsafe {
        asm!(
            ".pushsection .tbss.percpu, \"awT\", @nobits",
            "2: .zero 1",
            ".popsection",
            "lea 2b@tlsdesc(%rip), %rax",
            "mov %rax, %rdi",
            "call *2b@tlscall(%rax)",
            out("rax") offset,
            out("rdi") descriptor,
            clobber_abi("C"),
            options(att_syntax),
        );
        (offset, (descriptor.addr() != offset.cast_unsigned()).then(|| &*descriptor))
    }
}

/// That byte's offset for the calling thread.
///
/// # Safety
///
/// `descriptor` is from [`tls_descriptor`].
#[cfg(has_tls_descriptors)]
#[inline(always)]
pub(crate) unsafe fn call_tls_descriptor(descriptor: *const [usize; 2]) -> isize {
    macro_rules! call {
        ($($vector:tt)+) => {{
            let offset;
            // SAFETY: the function keeps each other register, but before glibc 2.40 not the vectors.
            unsafe { asm!("call [rax]", inout("rax") descriptor => offset, $(out($vector) _),+) };
            offset
        }};
    }
    call!(
        "zmm0" "zmm1" "zmm2" "zmm3" "zmm4" "zmm5" "zmm6" "zmm7" "zmm8" "zmm9" "zmm10" "zmm11"
        "zmm12" "zmm13" "zmm14" "zmm15" "zmm16" "zmm17" "zmm18" "zmm19" "zmm20" "zmm21" "zmm22"
        "zmm23" "zmm24" "zmm25" "zmm26" "zmm27" "zmm28" "zmm29" "zmm30" "zmm31"
        "k1" "k2" "k3" "k4" "k5" "k6" "k7"
    )
}
