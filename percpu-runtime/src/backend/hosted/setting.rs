//! The `PERCPU_BACKEND` environment variable.

use core::ffi::CStr;

use super::os;

const NAME: &CStr = c"PERCPU_BACKEND";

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

pub(super) fn report_unknown() {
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
