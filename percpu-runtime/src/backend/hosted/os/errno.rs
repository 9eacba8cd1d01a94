//! The thread's error number, which a signal handler must leave as it was.

pub(super) fn keeping_errno<R>(f: impl FnOnce() -> R) -> R {
    let saved = errno::errno();
    let result = f();
    errno::set_errno(saved);
    result
}
