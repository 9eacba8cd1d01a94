//! A histogram of word lengths, which many Python threads fill at once.
//!
//! `count.py` loads it with `ctypes`, which releases the interpreter's lock around each call. The
//! library needs no start-up call, and the threads need no registration.
//!
//! ```sh
//! cargo build --release -p percpu-python-example
//! python3 examples/python/count.py target/release/libword_lengths.so
//! ```

use std::ffi::{CStr, c_char};

use percpu_runtime::{Backend, Local, backend, field, per_cpu};

/// Longer words count as this long.
const LONGEST: usize = 15;

#[per_cpu]
static WORDS: [Local<u64>; LONGEST + 1] = [const { Local::new(0) }; LONGEST + 1];

/// Counts each word of `text`, by its length in bytes.
///
/// # Safety
///
/// `text` is a C string, which stays unchanged during the call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn count_words(text: *const c_char) {
    // SAFETY: the caller passes a C string that nothing changes.
    let text = unsafe { CStr::from_ptr(text) }.to_bytes();
    for word in text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()) {
        field!(WORDS[word.len().min(LONGEST)]).this_cpu_inc();
    }
}

/// How many words of this length there have been, on all CPUs.
#[unsafe(no_mangle)]
pub extern "C" fn words_of_length(length: usize) -> u64 {
    field!(WORDS[length.min(LONGEST)]).sum()
}

/// Whether the increments are restartable sequences, and not atomic instructions.
#[unsafe(no_mangle)]
pub extern "C" fn uses_rseq() -> bool {
    backend() == Backend::Rseq
}
