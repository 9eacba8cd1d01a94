//! Waiting for another thread.

use core::hint;
use core::time::Duration;

use super::errno::keeping_errno;

/// Lets another thread get on, once `attempts` to proceed have failed.
pub(crate) fn pause(attempts: usize) {
    if attempts < 100 {
        hint::spin_loop();
    } else {
        // Yielding would not let a thread of lower real-time priority run.
        keeping_errno(|| std::thread::sleep(Duration::from_micros(50)));
    }
}
