//! The cost of one operation in a function of its own, which is how programs use the library.

use std::hint::black_box;

use libloading::Library;
use percpu_benches::bare_rseq;
use percpu_benches::call_sites::{self, CALL_SITES, CallSites};
use percpu_benches::sections::Setting::{NoRseqInGlibc, Portable, Preload};
use percpu_benches::sections::{CHARTED, Section};
use percpu_benches::system::shared_object;
use percpu_benches::timing::{Case, compare, repeat};
use percpu_runtime::Backend;

const LITTLE_TLS: &str = "libpercpu_benches.so";
const LARGE_TLS: &str = "libpercpu_benches_large_tls.so";

pub fn sections() -> Vec<Section> {
    vec![
        Section::new(CHARTED).job(&[], in_executable),
        Section::new("calls-object-linked").job(&[Preload(LITTLE_TLS)], || {
            on_rseq("In a shared object that is loaded at start-up", load(LITTLE_TLS), []);
        }),
        Section::new("calls-object-dlopened")
            .job(&[], || on_rseq("In a `dlopen`ed object", load(LITTLE_TLS), [])),
        Section::new("calls-object-large-tls").job(&[], || {
            let title = "In a `dlopen`ed object with 8 KiB of thread-local storage";
            on_rseq(title, load(LARGE_TLS), []);
        }),
        Section::new("calls-object-no-offset").job(&[], || {
            take_the_first_thread_keys();
            on_rseq("In such an object, with no thread key left", load(LARGE_TLS), []);
        }),
        Section::new("calls-portable")
            .job(&[Portable], || portable("On the portable backend"))
            .job(&[Portable, NoRseqInGlibc], || {
                portable("On the portable backend, with glibc's rseq off");
            }),
        Section::new("stacks").job(&[], stacks),
        Section::new("requests").job(&[], requests),
    ]
}

/// Each case has a loop of its own, as in a program. A call with several targets is predicted more
/// slowly for some than for others.
macro_rules! cases {
    ($($name:literal => $call:expr,)+) => {
        [$(Case::new($name, move || repeat(|| $call))),+]
    };
}

/// The compiler must not see through these, so that they are called as a shared object's are.
fn own_sites() -> CallSites {
    black_box(CALL_SITES)
}

fn load(name: &str) -> CallSites {
    // SAFETY: the object is built from this package by the same compiler, so the symbol has this
    // type. It is never unloaded.
    unsafe {
        let object = Box::leak(Box::new(Library::new(shared_object(name)).expect("it loads")));
        **object.get::<*const CallSites>("CALL_SITES").expect("it exports its call sites")
    }
}

/// An object then finds a thread's state as it does after musl's `dlopen`.
fn take_the_first_thread_keys() {
    for _ in 0..32 {
        // SAFETY: the key is writable.
        assert_eq!(unsafe { libc::pthread_key_create(&mut 0, None) }, 0);
    }
}

/// The padded atomic, and then each way to count with the library.
fn increments(sites: CallSites) -> [Case<'static>; 5] {
    let boxed = (sites.leak_zeroed_box)();
    cases! {
        "`sched_getcpu`, padded atomic" => (sites.padded_inc)(),
        "`this_cpu_inc`" => (sites.this_cpu_inc)(),
        "Guard, `inc`, drop" => (sites.guard_inc)(),
        "`this_cpu_inc` on a zeroed box" => (sites.box_inc)(boxed),
        "`Counter::inc`" => (sites.counter_inc)(),
    }
}

fn on_rseq(title: &str, sites: CallSites, others: impl IntoIterator<Item = Case<'static>>) {
    assert!(bare_rseq::is_registered(), "the baseline needs glibc 2.35 or later to register rseq");
    assert_eq!((sites.backend)(), Backend::Rseq);
    let bare = cases! { "Bare rseq add" => (sites.bare_inc)(), };
    let cases = Vec::from_iter(bare.into_iter().chain(increments(sites)).chain(others));
    compare(title, &["bare", "padded"], &cases);
}

fn in_executable() {
    let (sites, far) = (own_sites(), &*Box::leak(Box::default()));
    let others = cases! {
        "`this_cpu_inc` on a far box" => (sites.far_box_inc)(far),
        "`thread_local!`, which has no total" => (sites.thread_local_inc)(),
        "One shared atomic" => (sites.shared_inc)(),
    };
    on_rseq("In an executable", sites, others);
}

fn portable(title: &str) {
    assert_eq!(percpu_runtime::backend(), Backend::Portable);
    compare(title, &["padded"], &increments(own_sites()));
}

fn stacks() {
    let sites = own_sites();
    let cases = cases! {
        "Bare rseq" => _ = ((sites.bare_push)(1), (sites.bare_pop)()),
        "`LocalStack`" => _ = ((sites.push)(1), (sites.pop)()),
        "`LocalLock<Vec>`, taken for each" => _ = ((sites.locked_push)(1), (sites.locked_pop)()),
    };
    compare("Push and pop, behind two calls", &["bare"], &cases);
}

fn requests() {
    let cases = cases! {
        "The calls alone" => call_sites::request_with_no_counts(),
        "`this_cpu_inc`" => call_sites::request_with_locals(),
        "`Counter::inc`" => call_sites::request_with_counters(),
        "Shared atomics" => call_sites::request_with_atomics(),
    };
    compare("32 variables between 32 calls", &["the calls"], &cases);
}
