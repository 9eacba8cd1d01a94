//! Questions for the dynamic loader. It takes locks, so these are only for the constructor.

/// Ends the process if the loader has merged parts of this copy of the library with another's.
///
/// That happens where two objects export the same Rust symbols, as `cc -shared` makes them do.
/// The runtime's own are protected, but two kinds cannot be: the statics and code of a crate that
/// both objects contain, and the instances of generic functions, which an unoptimised build exports.
/// Either would lead one copy's code to the other's addresses.
#[cfg(elf_process)]
pub(super) fn refuse_if_merged() {
    use core::ptr;

    use crate::layout::link::THIS_RUNTIME;
    use crate::layout::registry;
    use crate::word::atomic::AtomicU8;

    /// It is exported and not protected, so it is merged whenever anything is.
    #[used]
    static FIRST_RUNTIME: &AtomicU8 = &THIS_RUNTIME;

    // SAFETY: it is a static, which nothing writes. The compiler must not assume its value.
    let first = unsafe { (&raw const FIRST_RUNTIME).read_volatile() };
    // Two copies in one object share its registry, and a linker may have merged that static.
    let is_elsewhere =
        |address| object_at(address) != object_at(ptr::from_ref(&THIS_RUNTIME).cast());
    if ptr::eq(first, &THIS_RUNTIME) || !is_elsewhere(ptr::from_ref(first).cast()) {
        return;
    }
    let merged = if cfg!(exports_generics) {
        "the code of an unoptimised build"
    } else if registry::entries().any(|descriptor| is_elsewhere(descriptor.cast())) {
        "the per-CPU statics of a crate"
    } else if crate::layout::link::users::any_is_merged() {
        "the code of a crate"
    } else {
        return;
    };
    super::report(format_args!(
        "the loader has merged {merged} that two objects both contain and export, so their per-CPU \
         data would mix; link each with `-Wl,--exclude-libs,ALL`, or build it as a `cdylib`"
    ));
    std::process::abort();
}

/// Where the object that contains `address` starts. A static executable may not say.
#[cfg(elf_process)]
fn object_at(address: *const core::ffi::c_void) -> Option<usize> {
    let mut object = core::mem::MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: `dladdr` takes any address, and fills `object` when it succeeds.
    unsafe {
        (libc::dladdr(address, object.as_mut_ptr()) != 0)
            .then(|| object.assume_init().dli_fbase.addr())
    }
}

/// The address of a symbol in `object`, or null.
#[cfg(any(has_rseq, target_vendor = "apple", target_os = "freebsd"))]
pub(crate) fn symbol(
    object: *mut core::ffi::c_void,
    name: &core::ffi::CStr,
) -> *mut core::ffi::c_void {
    // A static executable has no loader to ask.
    if cfg!(target_feature = "crt-static") {
        return core::ptr::null_mut();
    }
    // SAFETY: the name is a C string. `dlerror` clears the message that a miss would leave.
    unsafe {
        let address = libc::dlsym(object, name.as_ptr());
        libc::dlerror();
        address
    }
}

#[cfg(has_rseq)]
pub(crate) use linux::*;

#[cfg(has_rseq)]
mod linux {
    use core::ffi::{CStr, c_char, c_int, c_void};
    use core::mem::{self, MaybeUninit};
    use core::slice;

    use super::symbol;

    /// Where this code is.
    #[derive(Clone, Copy, PartialEq)]
    pub(crate) enum Object {
        Program,
        Shared,
        /// In a shared object that `dlmopen` has loaded.
        InOtherNamespace,
    }

    pub(crate) fn this_object() -> Object {
        let (bias, headers) = first_object();
        let here = (this_object as fn() -> _ as usize as u64).wrapping_sub(bias);
        let has_this = |header: &libc::Elf64_Phdr| {
            header.p_type == libc::PT_LOAD && here.wrapping_sub(header.p_vaddr) < header.p_memsz
        };
        // SAFETY: the call has no terms.
        match headers.as_ptr().addr() as u64 == unsafe { libc::getauxval(libc::AT_PHDR) } {
            true if headers.iter().any(has_this) => Object::Program,
            false if cfg!(target_env = "gnu") => Object::InOtherNamespace,
            _ => Object::Shared,
        }
    }

    /// The bytes of thread-local storage that the program itself has.
    pub(crate) fn tls_size() -> usize {
        let tls = first_object().1.iter().find(|header| header.p_type == libc::PT_TLS);
        tls.map_or(0, |tls| tls.p_memsz.next_multiple_of(tls.p_align.max(1)) as usize)
    }

    /// The load bias and the headers of the first object in this namespace, usually the program.
    fn first_object() -> (u64, &'static [libc::Elf64_Phdr]) {
        type Found = (u64, &'static [libc::Elf64_Phdr]);

        /// # Safety
        ///
        /// It is called by `dl_iterate_phdr`, with a `Found` for its data.
        unsafe extern "C" fn note(
            object: *mut libc::dl_phdr_info,
            _: usize,
            found: *mut c_void,
        ) -> c_int {
            // SAFETY: the loader describes an object, which stays loaded while constructors run.
            unsafe {
                let headers =
                    slice::from_raw_parts((*object).dlpi_phdr, (*object).dlpi_phnum.into());
                *found.cast::<Found>() = ((*object).dlpi_addr, headers);
            }
            1
        }

        let mut found: Found = (0, &[]);
        // SAFETY: the data is what the callback expects.
        unsafe { libc::dl_iterate_phdr(Some(note), (&raw mut found).cast()) };
        found
    }

    /// A handle for an object that is loaded already. A static executable has none.
    pub(crate) fn reopen(name: &CStr, flags: c_int) -> Option<*mut c_void> {
        // Naming `dlopen` would make a static link with glibc warn.
        let dlopen = symbol(libc::RTLD_DEFAULT, c"dlopen");
        // SAFETY: it is null or has this type. `RTLD_NOLOAD` runs no new code.
        let handle = unsafe {
            let dlopen = mem::transmute::<
                *mut c_void,
                Option<unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void>,
            >(dlopen)?;
            dlopen(name.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD | flags)
        };
        (!handle.is_null()).then_some(handle)
    }

    /// Keeps this shared object loaded for good, and tells whether it could.
    pub(crate) fn keep_loaded() -> bool {
        let mut this = MaybeUninit::uninit();
        // SAFETY: `dladdr` takes any address, and fills `this` when it succeeds. The name is the
        // loader's own.
        unsafe {
            libc::dladdr(keep_loaded as *const c_void, this.as_mut_ptr()) != 0
                && reopen(CStr::from_ptr(this.assume_init().dli_fname), libc::RTLD_NODELETE)
                    .is_some()
        }
    }
}
