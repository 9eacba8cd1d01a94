//! Catches, in a debug build, a hook that takes a guard and so calls itself for ever.
//!
//! A flag would not do: a handler may take a guard in the middle of a hook, and a hook may switch
//! tasks. Recursion is a run of calls, each a little further down the stack, of which none returns.

#[cfg(debug_assertions)]
pub(super) use checked::watch;

#[derive(Clone, Copy, Debug)]
#[allow(dead_code, reason = "a build may have only two of the hooks")]
pub(super) enum Hook {
    Disable,
    Enable,
    Mask,
    Unmask,
}

#[cfg(not(debug_assertions))]
#[inline(always)]
pub(super) fn watch(_: Hook, call: impl FnOnce()) {
    call();
}

#[cfg(debug_assertions)]
mod checked {
    use super::Hook;
    use crate::backend::bare_metal::state;
    use crate::memory::runtime_variable;
    use crate::word::atomic::AtomicUsize;
    use crate::word::atomic::Ordering::Relaxed;

    const LONGEST_RUN: usize = 8;
    const WIDEST_STEP: usize = 4096;

    struct Run {
        length: AtomicUsize,
        last_frame: AtomicUsize,
    }

    runtime_variable! {
        static RUNS: [Run; 4] =
            [const { Run { length: AtomicUsize::new(0), last_frame: AtomicUsize::new(0) } }; 4];
    }

    #[inline(never)]
    pub(crate) fn watch(hook: Hook, call: impl FnOnce()) {
        let run = || &state::current_area().get(&RUNS)[hook as usize];
        let (Run { length, last_frame }, frame) = (run(), (&raw const hook).addr());
        // The panic handler may take guards too.
        if length.load(Relaxed) > LONGEST_RUN {
            return;
        }
        let step = last_frame.swap(frame, Relaxed).wrapping_sub(frame);
        let calls = if (1..WIDEST_STEP).contains(&step) { length.load(Relaxed) + 1 } else { 1 };
        length.store(calls, Relaxed);
        assert!(
            calls <= LONGEST_RUN,
            "the kernel's `{hook:?}` hook takes a guard, which calls the hook again; \
         use `this_cpu_read`, `this_cpu_write` or `this_cpu_ptr` there"
        );
        call();
        run().length.store(0, Relaxed);
    }
}
