//! Boxes in the address space that follows each area, outside it, and where it cannot be had.

use percpu_runtime::{
    Backend, Local, LocalStack, PerCpuBox, PreemptGuard, backend, cpus, field, on_each_cpu,
    online_cpus,
};
use percpu_tests::linux::{cap_address_space, memory, refuse, trap};
use percpu_tests::{
    idle, in_child, on_both_backends, on_new_area, sleep_in_guards, stay_on_one_cpu, stress,
    while_held,
};

use crate::{COUNT, count_two_in};

const ANNEX: usize = 32 << 20;

type Count = PerCpuBox<Local<u64>>;

#[derive(Default)]
#[repr(align(256))]
struct OverAligned;

/// Whether each area has the box at the same distance from its statics.
fn is_near(count: &Count) -> bool {
    let address = |copy: &Local<u64>| std::ptr::from_ref(copy).addr();
    let distance = |cpu| address(count.remote(cpu)).wrapping_sub(address(COUNT.remote(cpu)));
    let first = distance(cpus().next().unwrap());
    first < 2 * ANNEX && cpus().all(|cpu| distance(cpu) == first)
}

/// The size of the anonymous mappings that can only be read, which only annexes are.
fn read_only_bytes() -> usize {
    let size = |line: &str| {
        let [range, "r--p", _, _, "0"] = Vec::from_iter(line.split_whitespace())[..] else {
            return 0;
        };
        let (start, end) = range.split_once('-').unwrap();
        usize::from_str_radix(end, 16).unwrap() - usize::from_str_radix(start, 16).unwrap()
    };
    std::fs::read_to_string("/proc/self/maps").unwrap().lines().map(size).sum()
}

/// Leaves no room in the annexes.
fn ballast() -> Vec<PerCpuBox<[u8]>> {
    (0..ANNEX / 4096).map(|_| PerCpuBox::zeroed_slice(4096)).collect()
}

#[test]
fn first_boxes_are_near_in_each_area_and_so_are_those_that_reuse_their_room() {
    let body = || {
        let _far = PerCpuBox::<OverAligned>::default();
        let first = Count::zeroed();
        on_new_area(|_| ());
        assert_eq!(is_near(&first), backend() == Backend::Rseq);
        drop(first);
        let ballast = ballast();
        assert!(!is_near(&Count::zeroed()));
        drop(ballast);
        assert_eq!(is_near(&Count::zeroed()), backend() == Backend::Rseq);
    };
    in_child(&[], body).passed();
}

#[test]
fn each_alignment_holds_in_each_area() {
    #[derive(Default)]
    #[repr(align(128))]
    struct Aligned;

    fn assert_aligned<T: Default + Send + Sync + 'static>() {
        let values = PerCpuBox::<T>::default();
        assert!(
            values.iter().all(|copy| std::hint::black_box(std::ptr::from_ref(copy)).is_aligned())
        );
    }
    let body = || {
        let _first = Count::zeroed();
        on_new_area(|_| ());
        assert_aligned::<Aligned>();
        assert_aligned::<OverAligned>();
    };
    in_child(&[], body).passed();
}

#[test]
fn annexes_are_not_writable_until_they_are_used() {
    let body = || {
        let before = memory("VmData");
        count_two_in(&Count::default());
        assert!(memory("VmData") - before <= (1 + cpus().count()) << 20);
    };
    in_child(&[], body).passed();
}

#[test]
fn far_boxes_are_exact_and_make_no_spares() {
    on_both_backends(|| {
        let _ballast = ballast();
        let far = PerCpuBox::<(Local<u64>, LocalStack<usize, 2>)>::zeroed();
        // Each item on a stack is one count that the word does not have yet.
        let pop = || u64::from(field!(far.1).this_cpu_pop().is_some());
        let step = |_| {
            if field!(far.1).this_cpu_push(1).is_err() {
                field!(far.0).this_cpu_add(1 + pop());
            }
            1
        };
        let counted = stress(16, step, idle);
        assert!(backend() != Backend::Rseq || cpus().count() <= 2 * online_cpus().count());
        on_each_cpu(|_| field!(far.0).this_cpu_add(pop() + pop())).unwrap();
        assert_eq!(field!(far.0).sum(), counted);

        let count = Count::zeroed();
        assert_eq!(stress(8, |_| count_two_in(&count), idle), count.sum());
    });
}

#[test]
fn annexes_leave_most_of_a_capped_address_space_to_the_program() {
    let body = || {
        // SAFETY: the call has no terms.
        let online = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) } as usize;
        let annexes: usize = std::env::var("ANNEXES_FOR_EACH_CPU").unwrap().parse().unwrap();
        let room = (online * annexes).saturating_mul(ANNEX).min(usize::MAX / 4);
        cap_address_space(room);
        let (limit, count) = (memory("VmSize") + room, Count::zeroed());
        assert_eq!((0..100).map(|_| count_two_in(&count)).sum::<u64>(), count.sum());
        assert!(backend() != Backend::Rseq || cpus().count() == online);
        sleep_in_guards(online + 20, &|guard| count.local(guard).inc());
        assert_eq!(count.sum(), 220 + online as u64);
        assert!(read_only_bytes() <= limit / 8, "{} of {limit}", read_only_bytes());
    };
    // With these there is room for no annex, for about those of the CPUs, and for some spares too.
    for annexes in ["4", "7", "8", "9", "20"] {
        in_child(&[("ANNEXES_FOR_EACH_CPU", annexes), ("MALLOC_ARENA_MAX", "1")], body).passed();
    }
}

/// Counts while another thread holds this CPU's area, once `restrict` has ruled out a further annex.
fn counts_on_one_spare_after(restrict: fn()) {
    stay_on_one_cpu();
    let old = Count::zeroed();
    count_two_in(&old);
    while_held(|_| {
        let (areas, before) = (cpus().count(), read_only_bytes());
        restrict();
        let new = Count::default();
        for count in [&old, &new] {
            let before = count.sum();
            assert_eq!((0..100).map(|_| count_two_in(count)).sum::<u64>(), count.sum() - before);
        }
        assert!(cpus().count() <= areas + 1 && read_only_bytes() <= before);
        assert!(PreemptGuard::try_new().is_some(), "the spare is free");
    });
}

#[test]
fn spare_does_without_an_annex_once_the_address_space_is_capped() {
    in_child(&[], || counts_on_one_spare_after(|| cap_address_space(ANNEX / 2))).passed();
}

#[test]
fn spare_does_without_an_annex_once_mprotect_is_refused() {
    let body = || counts_on_one_spare_after(|| refuse(&[libc::SYS_mprotect], libc::EPERM));
    in_child(&[], body).passed();
}

#[test]
fn spare_with_no_annex_leaves_the_memory_that_follows_it_alone() {
    let body = || {
        stay_on_one_cpu();
        let count = Count::zeroed();
        while_held(|_| {
            cap_address_space(ANNEX / 2);
            trap(&[libc::SYS_mprotect]);
            assert_eq!(count_two_in(&count), count.sum());
        });
    };
    in_child(&[], body).passed();
}

#[test]
fn boxes_count_where_the_calls_for_annexes_are_refused_before_or_after_start_up() {
    let body = || {
        if std::env::var_os("STARTS_FIRST").is_some() {
            backend();
        }
        // The allocator may need the call too, so this gives it room first.
        drop(std::hint::black_box(Vec::<u8>::with_capacity(100 << 10)));
        let call = std::env::var("REFUSED").unwrap().parse().unwrap();
        refuse(&[call], libc::EPERM);
        let count = Count::zeroed();
        assert_eq!((0..100).map(|_| count_two_in(&count)).sum::<u64>(), count.sum());
        assert!(backend() != Backend::Rseq || cpus().count() == online_cpus().count());
    };
    for call in [libc::SYS_mprotect, libc::SYS_prlimit64].map(|call| call.to_string()) {
        in_child(&[("REFUSED", &call)], body).passed();
        in_child(&[("REFUSED", &call), ("STARTS_FIRST", "1")], body).passed();
    }
}

#[test]
fn pages_go_back_without_those_of_neighbouring_chunks() {
    /// With pages of 4 KiB, a chunk holds this many words.
    const CHUNK: usize = 4096;
    let body = || {
        let new = |_| Some(PerCpuBox::new(|_| Local::new(1usize)));
        let mut all = Vec::from_iter((0..12 * CHUNK).map(new));
        let is_kept = |index: usize| (index / CHUNK).is_multiple_of(3);
        (0..all.len()).filter(|&index| !is_kept(index)).for_each(|index| all[index] = None);
        for count in all.iter().flatten() {
            assert!(cpus().all(|cpu| count.try_remote(cpu).is_some_and(|copy| copy.read() == 1)));
        }
    };
    in_child(&[], body).passed();
}
