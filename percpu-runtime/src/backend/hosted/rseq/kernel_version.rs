//! The kernels whose rseq cannot be trusted.

use core::mem::MaybeUninit;

/// Whether this kernel is reported to let a preempted sequence go on.
pub(super) fn misses_aborts() -> bool {
    if !cfg!(target_arch = "aarch64") {
        return false;
    }
    let mut names = MaybeUninit::<libc::utsname>::zeroed();
    // SAFETY: the buffer is writable. It is zeroed, so it is valid even if the call is refused.
    let names = unsafe {
        let arguments = [names.as_mut_ptr().expose_provenance(), 0, 0, 0];
        let _ = crate::backend::hosted::os::syscall(libc::SYS_uname, arguments);
        names.assume_init_ref()
    };
    is_faulty_on_arm64(&names.release.map(|letter| letter.to_ne_bytes()[0]))
}

/// `release` starts as `6.19.3-generic` does. A distribution's backport of the fix does not show.
fn is_faulty_on_arm64(release: &[u8]) -> bool {
    let mut version = [0u32; 3];
    let numbers = release.split(|&byte| byte != b'.' && !byte.is_ascii_digit()).next();
    for (part, digits) in version.iter_mut().zip(numbers.unwrap_or(&[]).split(|&byte| byte == b'.'))
    {
        *part = str::from_utf8(digits).ok().and_then(|text| text.parse().ok()).unwrap_or(0);
    }
    ([6, 19, 0]..[7, 0, 14]).contains(&version)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn range_is_from_6_19_to_7_0_13() {
        for release in ["6.19.0-rc1", "6.19-rc3", "6.19.14\0\0", "7.0.0-22-generic", "7.0.13+"] {
            assert!(is_faulty_on_arm64(release.as_bytes()), "{release}");
        }
        for release in ["6.18.99", "6.1.0-19-arm64", "7.0.14", "7.1.2", "10.0", "", "linux"] {
            assert!(!is_faulty_on_arm64(release.as_bytes()), "{release}");
        }
    }
}
