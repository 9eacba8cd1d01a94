//! The fallback's placement, which needs nothing of the linker: each copy is allocated on its first
//! use. An area is only a number, and that is its base.

use core::alloc::{GlobalAlloc, Layout};
use core::{iter, ptr};
use std::alloc::{System, handle_alloc_error};

use super::CACHE_LINE;
use super::descriptor::Variable;
use crate::word::atomic::AtomicPtr;
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

pub(super) const STARTS_AT_BASE: bool = true;

#[doc(hidden)]
#[macro_export]
macro_rules! __percpu_in_template {
    ($($item:tt)+) => { $($item)+ };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __percpu_register {
    ($name:ident = $descriptor:expr) => {
        #[used]
        static $name: $crate::Variable = $descriptor;
    };
}

/// The static that was first used most recently.
static NEWEST: AtomicPtr<Placement> = AtomicPtr::new(ptr::null_mut());

pub(crate) struct Placement {
    variable: &'static Variable,
    copies: AtomicPtr<Group>,
    /// The static that was first used before this one.
    older: AtomicPtr<Placement>,
}

/// The copies of a run of areas. Zeros are an empty one.
struct Group {
    copies: [AtomicPtr<u8>; Self::AREAS],
    /// Group `n` leads to groups by the bits of `n + 1` in turn, so a search is logarithmic.
    children: [AtomicPtr<Group>; 2],
}

impl Group {
    const AREAS: usize = 30;
}

impl Placement {
    pub(crate) const fn new(variable: &'static Variable) -> Self {
        Self {
            variable,
            copies: AtomicPtr::new(ptr::null_mut()),
            older: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// There is no assembly to use it.
    #[inline(always)]
    pub(crate) fn address(&self, _original: *const u8) -> usize {
        0
    }

    pub(crate) fn copy(&self, original: *const u8, base: *mut u8) -> *mut u8 {
        let group_at = |link: &AtomicPtr<Group>| {
            let (group, is_new) = get_or_make(link, Layout::new::<Group>(), |_| ());
            // SAFETY: a linked group is never freed, and has only atomics.
            (unsafe { &*group }, is_new)
        };
        let (mut group, is_first_use) = group_at(&self.copies);
        if is_first_use {
            self.list();
        }
        let mut path = base.addr() / Group::AREAS + 1;
        while path > 1 {
            group = group_at(&group.children[path % 2]).0;
            path /= 2;
        }
        let layout = self.variable.layout;
        // SAFETY: the new memory has room, and nothing writes the original. Its value came from a
        // constant, and a constant may be duplicated.
        let fill = |copy| unsafe { original.copy_to_nonoverlapping(copy, layout.size()) };
        get_or_make(&group.copies[base.addr() % Group::AREAS], layout, fill).0
    }

    fn list(&self) {
        let this = self.variable.placement.cast_mut().cast();
        let mut newest = ptr::null_mut();
        while let Err(found) = NEWEST.compare_exchange(newest, this, Release, Relaxed) {
            newest = found;
            self.older.store(newest, Relaxed);
        }
    }
}

/// What `link` leads to, and whether this call made it. It takes no lock, and leaves the global
/// allocator alone, as that may itself use per-CPU data.
#[inline]
fn get_or_make<T>(link: &AtomicPtr<T>, layout: Layout, fill: impl Fn(*mut T)) -> (*mut T, bool) {
    let found = link.load(Acquire);
    if !found.is_null() {
        return (found, false);
    }
    let lines = Layout::from_size_align(layout.size().max(1), layout.align().max(CACHE_LINE));
    let lines = lines.expect("a static fits in the address space").pad_to_align();
    // SAFETY: the size is not zero.
    let memory = unsafe { System.alloc_zeroed(lines) };
    if memory.is_null() {
        handle_alloc_error(lines);
    }
    fill(memory.cast());
    match link.compare_exchange(found, memory.cast(), AcqRel, Acquire) {
        Ok(_) => (memory.cast(), true),
        Err(winner) => {
            // SAFETY: nobody else has seen it.
            unsafe { System.dealloc(memory, lines) };
            (winner, false)
        }
    }
}

/// The statics that have been used.
pub(crate) fn variables() -> impl Iterator<Item = &'static Variable> + Clone {
    // SAFETY: each link is null, or leads to the placement of a static.
    let follow = |link: &AtomicPtr<Placement>| unsafe { link.load(Acquire).as_ref::<'static>() };
    iter::successors(follow(&NEWEST), move |place| follow(&place.older)).map(|place| place.variable)
}

// With no template and no register, there is nothing to lay out.

pub(super) fn past_base(_: &Variable) -> usize {
    0
}

pub(super) fn arrange() {}

pub(crate) fn set_distance(_: usize) {}

pub(crate) fn misplaced() -> Option<&'static Variable> {
    None
}

pub(crate) fn image_range() -> core::ops::Range<usize> {
    0..0
}
