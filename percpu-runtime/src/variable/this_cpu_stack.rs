//! Pushing and popping without a guard.

use super::per_cpu::PerCpu;
use super::storage::Storage;
#[cfg(has_rseq)]
use super::storage::{find, route};
#[cfg(has_rseq)]
use crate::arch::{rseq, rseq_abi::Context};
use crate::backend::{self, Job};
use crate::local::stack::{LocalStack, Slots, StackItem};
use crate::memory::Area;
#[cfg(has_rseq)]
use crate::word::op::Route;

/// Operations that find this CPU's stack and change it in one step, with no guard.
///
/// Inside a guard they act on the guard's CPU. Outside, two of them may act on different stacks.
///
/// ```
/// use percpu_runtime::{LocalStack, PreemptGuard, per_cpu};
///
/// #[per_cpu]
/// static IDS: LocalStack<usize, 1> = LocalStack::new();
///
/// let _one_cpu = PreemptGuard::new(); // only so that the assertions see the same stack
/// assert_eq!((IDS.this_cpu_push(7), IDS.this_cpu_push(8)), (Ok(()), Err(8)));
/// assert_eq!((IDS.this_cpu_pop(), IDS.this_cpu_pop()), (Some(7), None));
/// ```
impl<T: StackItem, const N: usize, S: Storage + ?Sized> PerCpu<LocalStack<T, N>, S> {
    /// Puts `item` on top of this CPU's stack.
    ///
    /// # Errors
    ///
    /// The stack is full. The item comes back.
    #[inline]
    pub fn this_cpu_push(&self, item: T) -> Result<(), T> {
        // SAFETY: the job gives back only the word that it was given, and has not kept it.
        backend::run(Push(self), item.__into_word()).map_err(|word| unsafe { T::__from_word(word) })
    }

    /// Takes the top item of this CPU's stack, if there is one.
    #[inline]
    pub fn this_cpu_pop(&self) -> Option<T> {
        backend::run(Pop(self), ())
    }

    #[inline]
    fn slots(&self, area: Area) -> &Slots<N> {
        &self.shared(area).slots
    }

    /// The length of a stack that exists, and that nobody is changing.
    #[cfg(has_rseq)]
    #[inline]
    fn settled_len(&self, area: Area) -> Option<usize> {
        // SAFETY: the copy is a stack, which starts with its slots, and lives as long as `self`.
        unsafe { &*find(&self.storage, area)?.cast::<Slots<N>>() }.settled_len()
    }
}

#[derive(Clone, Copy)]
struct Push<V>(V);

impl<T: StackItem, const N: usize, S: Storage + ?Sized> Job for Push<&PerCpu<LocalStack<T, N>, S>> {
    type Input = *mut ();
    type Output = Result<(), *mut ()>;

    #[cfg(has_rseq)]
    #[inline(always)]
    fn route(self) -> Option<Route> {
        route(&self.0.storage)
    }

    #[cfg(has_rseq)]
    #[inline(always)]
    unsafe fn in_sequence(
        self,
        context: Context,
        route: Route,
        word: *mut (),
    ) -> Option<Self::Output> {
        // SAFETY: the caller answers for the context, and the route leads to `N` slots.
        unsafe { rseq::push::<N>(context, route, word) }.map(Ok)
    }

    #[cfg(has_rseq)]
    #[inline]
    fn if_refused(self, area: Area, word: *mut ()) -> Option<Self::Output> {
        (self.0.settled_len(area)? == N).then_some(Err(word))
    }

    #[inline]
    unsafe fn as_owner(self, area: Area, word: *mut ()) -> Self::Output {
        // SAFETY: the terms are the same.
        if unsafe { self.0.slots(area).push(word) } { Ok(()) } else { Err(word) }
    }
}

#[derive(Clone, Copy)]
struct Pop<V>(V);

impl<T: StackItem, const N: usize, S: Storage + ?Sized> Job for Pop<&PerCpu<LocalStack<T, N>, S>> {
    type Input = ();
    type Output = Option<T>;

    #[cfg(has_rseq)]
    #[inline(always)]
    fn route(self) -> Option<Route> {
        route(&self.0.storage)
    }

    #[cfg(has_rseq)]
    #[inline(always)]
    unsafe fn in_sequence(self, context: Context, route: Route, (): ()) -> Option<Option<T>> {
        // SAFETY: the caller answers for the context. The route leads to slots, and each word in
        // them was pushed as a `T`.
        unsafe { rseq::pop(context, route).map(|word| Some(T::__from_word(word))) }
    }

    #[cfg(has_rseq)]
    #[inline]
    fn if_refused(self, area: Area, (): ()) -> Option<Option<T>> {
        (self.0.settled_len(area)? == 0).then_some(None)
    }

    #[inline]
    unsafe fn as_owner(self, area: Area, (): ()) -> Option<T> {
        // SAFETY: the terms are the same, and each word was pushed as a `T`.
        unsafe { self.0.slots(area).pop().map(|word| T::__from_word(word)) }
    }
}
