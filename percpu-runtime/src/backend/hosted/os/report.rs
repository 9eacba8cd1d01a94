//! Messages from where nothing may lock or allocate.

use core::fmt::{self, Write};

use super::system;

/// Writes one line to stderr, with no lock and no allocation.
pub(crate) fn report(message: fmt::Arguments<'_>) {
    struct Line {
        bytes: [u8; 256],
        len: usize,
    }

    impl Write for Line {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let end = self.len + text.len();
            self.bytes.get_mut(self.len..end).ok_or(fmt::Error)?.copy_from_slice(text.as_bytes());
            self.len = end;
            Ok(())
        }
    }

    let mut line = Line { bytes: [0; 256], len: 0 };
    // A line that is too long is cut, which is better than none.
    let _ = writeln!(line, "percpu-runtime: {message}");
    system::write_stderr(&line.bytes[..line.len]);
}
