//! Whatever a plain static may be, and where it lands in each area.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::ptr;

use percpu_runtime::{
    Local, PerCpu, PreemptGuard, cpus, define_per_cpu, field, kernel, layout_table, per_cpu,
    variables,
};
use percpu_tests::{on_both_backends, on_new_area};

#[repr(align(4096))]
struct PageAligned(u8);

#[repr(align(256))]
struct Empty;

type Alias = Local<u16>;

define_per_cpu! {
    static BYTE: u8 = 1;
    static PAGE: PageAligned = PageAligned(2);
    static OTHER_BYTE: u8 = const { 3 };
    static EMPTY: Empty = Empty;
    static FAR: ([u8; 200_000], Local<u64>, [u8; 200_000]) = ([4; _], Local::new(5), [6; _]);
    static ALIASED: Alias = Alias::new(7);
    #[per_cpu(cache_aligned)]
    static OWN_LINE: Local<u8> = Local::new(8);
    #[cfg_attr(all(), per_cpu(page_aligned))]
    static OWN_PAGE: Local<u8> = Local::new(9);
    #[cfg(any())]
    static BYTE: Missing = missing()
}

fn address<T>(value: &T) -> usize {
    std::hint::black_box(ptr::from_ref(value).addr())
}

#[test]
fn each_copy_is_aligned_and_initialised() {
    on_both_backends(|| {
        on_new_area(|_| {});
        for cpu in cpus() {
            assert_eq!([*BYTE.remote(cpu), PAGE.remote(cpu).0, *OTHER_BYTE.remote(cpu)], [1, 2, 3]);
            let (before, middle, after) = FAR.remote(cpu);
            assert!(before == &[4; 200_000] && middle.read() == 5 && after == &[6; 200_000]);
            assert_eq!(address(PAGE.remote(cpu)) % 4096, 0);
            assert_eq!(address(EMPTY.remote(cpu)) % 256, 0);
            assert_eq!(address(OWN_LINE.remote(cpu)) % 128, 0);
            assert_eq!(address(OWN_PAGE.remote(cpu)) % 4096, 0);
            assert_ne!(address(BYTE.remote(cpu)), address(&BYTE));
        }
        field!(FAR.1).this_cpu_inc();
        ALIASED.this_cpu_inc();
        let areas = cpus().count();
        assert_eq!(
            (field!(FAR.1).sum(), ALIASED.sum()),
            (5 * areas as u64 + 1, 7 * areas as u16 + 1)
        );
    });
}

#[test]
#[cfg_attr(any(miri, percpu_backend = "fallback"), ignore = "the fallback has no offsets")]
fn registry_agrees_with_the_areas() {
    let find =
        |name| variables().find(|v| v.name() == name && v.module_path() == module_path!()).unwrap();
    assert_eq!((find("BYTE").type_name(), find("BYTE").size(), find("BYTE").align()), ("u8", 1, 1));
    assert_eq!(
        [find("OWN_LINE").size(), find("OWN_PAGE").size(), find("EMPTY").size()],
        [128, 4096, 0]
    );
    for cpu in cpus() {
        let start = address(BYTE.remote(cpu)) - find("BYTE").offset();
        assert_eq!(start % kernel::area_layout().align(), 0);
        assert_eq!(address(FAR.remote(cpu)), start + find("FAR").offset());
    }

    let mut spans: Vec<_> = variables().map(|v| (v.offset(), v.offset() + v.size())).collect();
    spans.sort_unstable();
    assert!(spans.windows(2).all(|pair| pair[0].1 <= pair[1].0));
    assert!(spans.last().unwrap().1 <= kernel::area_layout().size());

    let table = layout_table().to_string();
    let offsets: Vec<usize> =
        table.lines().filter_map(|row| row.get(..8)?.trim().parse().ok()).collect();
    assert!(offsets.is_sorted() && offsets.len() > spans.len(), "{table}");
    assert!(table.contains(&format!("{}::OTHER_BYTE: u8", module_path!())));
}

#[test]
fn each_static_that_has_been_used_is_listed_once() {
    on_both_backends(|| {
        cpus().for_each(|cpu| assert_eq!(ALIASED.remote(cpu).read(), 7));
        let listed = variables().filter(|variable| variable.name() == "ALIASED");
        assert!(listed.map(|variable| variable.size()).eq([2]));
        assert!(layout_table().to_string().contains("::ALIASED: "));
    });
}

#[test]
fn debug_shows_each_copy() {
    on_both_backends(|| {
        let entries: Vec<_> = cpus().map(|cpu| format!("{cpu}: 7")).collect();
        assert_eq!(format!("{ALIASED:?}"), format!("PerCpu {{{}}}", entries.join(", ")));
    });
}

#[test]
fn initial_value_coerces_as_for_a_plain_static() {
    fn double(n: u32) -> u32 {
        2 * n
    }
    static SHARED: u32 = 5;
    define_per_cpu! {
        static SLICE: &[u8] = &[1, 2];
        static OBJECT: &(dyn std::fmt::Display + Sync) = &3;
        static FUNCTION: fn(u32) -> u32 = double;
        static CLOSURE: fn() -> &'static str = || "four";
        static POINTER: &u32 = &SHARED;
        static EXTENDED: &Vec<u8> = &Vec::new();
    }
    let guard = PreemptGuard::new();
    assert_eq!(*SLICE.local(&guard), [1, 2]);
    assert_eq!(OBJECT.local(&guard).to_string(), "3");
    assert_eq!((FUNCTION.local(&guard)(2), CLOSURE.local(&guard)()), (4, "four"));
    assert!(ptr::eq(*POINTER.local(&guard), &SHARED) && EXTENDED.local(&guard).is_empty());
}

#[test]
fn any_name_works() {
    #[per_cpu]
    #[expect(non_upper_case_globals)]
    static r#type: Cell<u8> = Cell::new(1);
    #[per_cpu]
    static GRÖSSE: Cell<u8> = Cell::new(2);
    #[per_cpu]
    #[deprecated]
    static OLD: Cell<u8> = Cell::new(3);

    #[expect(deprecated)]
    let old = OLD.get();
    assert_eq!([r#type.get(), GRÖSSE.get(), old], [1, 2, 3]);
    assert!(variables().any(|variable| variable.name() == "type"));
}

#[test]
fn equal_declarations_stay_apart() {
    macro_rules! declare {
        ($ty:ty) => {{
            #[per_cpu]
            static TWIN: Local<$ty> = Local::new(0);
            &TWIN
        }};
    }
    static TWINS: [&PerCpu<Local<u32>>; 2] = [declare!(u32), declare!(u32)];
    TWINS[0].this_cpu_inc();
    assert_eq!(TWINS.map(PerCpu::sum), [1, 0]);
}

#[test]
fn shadowed_names_do_not_reach_the_expansion() {
    #[no_implicit_prelude]
    #[expect(dead_code, non_upper_case_globals, unused_macros)]
    mod hostile {
        use ::percpu_runtime as renamed;

        mod core {}
        mod linkme {}
        mod percpu_runtime {}
        struct PerCpu;
        struct Option;
        struct Some;
        const value: u8 = 1;
        const INIT: u8 = 2;
        macro_rules! module_path {
            () => {};
        }

        #[renamed::per_cpu(crate = renamed)]
        pub(super) static FIRST: u8 = value;
        renamed::define_per_cpu!(pub(in crate::declarations) static SECOND: u8 = INIT);
    }
    assert_eq!([hostile::FIRST.with(|&n| n), hostile::SECOND.with(|&n| n)], [1, 2]);
}

#[test]
fn kernel_calls_are_harmless_on_the_host() {
    assert!(kernel::is_started() && kernel::may_preempt());
    kernel::request_reschedule();
    kernel::handle_ipi();
    assert!(!kernel::take_reschedule_request());
}
