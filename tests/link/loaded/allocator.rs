//! glibc allocates a thread's storage for a loaded object on demand, and may do so again whenever
//! more objects have come. An operation may be in a signal handler, or in `malloc` itself.

use std::ffi::CString;
use std::hint::black_box;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::{env, fs, io, mem, thread};

use percpu_runtime::{
    Counter, IrqGuard, Local, LocalLock, LocalStack, PerCpuBox, PreemptGuard, define_per_cpu,
    kernel,
};
use percpu_tests::linux::{allowed_cpus, pin};
use percpu_tests::{in_child, while_held};

use crate::{COUNT, SETTINGS};

unsafe extern "C" {
    /// How often this thread has called `malloc` and its kin.
    safe fn host_allocator_calls() -> usize;
}

define_per_cpu! {
    static STACK: LocalStack<usize, 2> = LocalStack::new();
    static LOCKED: LocalLock<u64> = LocalLock::new(0);
    #[per_cpu(lazy)]
    static LAZY: Local<u64> = Local::new(0);
}

fn allocator_calls(f: impl FnOnce()) -> usize {
    let before = host_allocator_calls();
    f();
    host_allocator_calls() - before
}

/// Loads an object that has thread-local storage, and gives a function that reaches that.
fn load_unrelated(path: PathBuf) -> extern "C" fn() -> *mut u8 {
    let path = CString::new(path.into_os_string().into_vec()).unwrap();
    // SAFETY: the names are C strings. The object is `large_tls.c`, which has that function.
    unsafe {
        let object = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
        assert!(!object.is_null());
        mem::transmute(libc::dlsym(object, c"large_tls".as_ptr()))
    }
}

fn use_everything(boxed: &PerCpuBox<Local<u64>>, counter: &Counter) {
    let without_a_guard = || {
        COUNT.this_cpu_inc();
        COUNT.this_cpu_cmpxchg(COUNT.this_cpu_read(), 0);
        LAZY.this_cpu_inc();
        boxed.this_cpu_inc();
        counter.add(3);
        _ = black_box((STACK.this_cpu_push(1), STACK.this_cpu_pop()));
        black_box((COUNT.this_cpu_ptr(), kernel::may_preempt()));
    };
    without_a_guard();
    let guard = IrqGuard::new();
    without_a_guard();
    *LOCKED.local(&PreemptGuard::new()).lock() += 1;
    black_box((guard.cpu(), COUNT.sum(), boxed.sum(), counter.sum()));
}

#[test]
fn no_operation_allocates_after_the_first_whatever_is_loaded() {
    let body = || {
        let (boxed, counter, cpus) = (PerCpuBox::default(), Counter::new(8), allowed_cpus());
        let objects = fs::read_dir(env::var_os("UNRELATED_OBJECTS").unwrap()).unwrap();
        // Nothing comes between loading and the operations. The standard library shares this
        // object's storage, and its use of that would make the allocation in their place.
        let load_and_use = |(index, object): (usize, io::Result<fs::DirEntry>)| {
            pin(cpus[index % cpus.len()]);
            let unrelated = load_unrelated(object.unwrap().path());
            let calls = allocator_calls(|| use_everything(&boxed, &counter));
            assert_eq!(calls, 0, "after {} objects", index + 1);
            unrelated
        };
        let on_a_new_thread = || {
            COUNT.this_cpu_inc();
            let last = objects.enumerate().map(load_and_use).reduce(|_, last| last).unwrap();
            assert_ne!(allocator_calls(|| _ = last()), 0, "the host misses the loader's calls");
        };
        // The thread meets a held area on one CPU, and so takes the slow paths too.
        while_held(|_| thread::scope(|scope| drop(scope.spawn(on_a_new_thread))));
    };
    for setting in SETTINGS {
        in_child(setting, body).passed();
    }
}
