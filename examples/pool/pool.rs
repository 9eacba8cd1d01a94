//! A pool of objects that keeps a stack of them for each CPU.

use std::iter;
use std::ops::{Deref, DerefMut};

use percpu_runtime::{CpuId, Local, LocalStack, PerCpuBox, cpus, on_cpu};

/// The most objects that one CPU keeps.
const DEPTH: usize = 128;
/// Taking from another CPU costs a system call, which this many objects share.
const BATCH: usize = 32;

/// Both boxes are zeroed ones, so a pool takes memory only on the CPUs that use it.
pub struct Pool<T, F> {
    idle: PerCpuBox<LocalStack<Box<T>, DEPTH>>,
    /// How many objects each stack may have, so that no visit goes to one that cannot have a batch.
    /// Gets do not lower it, which keeps them to one step. It is only a hint, as a thread may change
    /// CPUs between a push and its count.
    at_most: PerCpuBox<Local<usize>>,
    create: F,
}

impl<T: Send, F: Fn() -> T> Pool<T, F> {
    pub fn new(create: F) -> Self {
        Self { idle: PerCpuBox::zeroed(), at_most: PerCpuBox::zeroed(), create }
    }

    /// Lends an object, which goes back to the CPU on which the loan is dropped.
    #[inline]
    pub fn get(&self) -> Loan<'_, T, F> {
        let object = self.idle.this_cpu_pop().unwrap_or_else(|| self.refill_or_create());
        Loan { pool: self, object: Some(object) }
    }

    /// A CPU that is full drops the object.
    #[inline]
    fn put(&self, object: Box<T>) {
        if self.idle.this_cpu_push(object).is_ok() {
            self.at_most.this_cpu_inc();
        }
    }

    #[cold]
    fn refill_or_create(&self) -> Box<T> {
        self.at_most.this_cpu_write(0);
        let may_have_batch =
            |&cpu: &CpuId| self.at_most.try_remote(cpu).is_some_and(|count| count.read() >= BATCH);
        let mut batch = cpus()
            .filter(may_have_batch)
            .find_map(|cpu| self.take_batch(cpu))
            .into_iter()
            .flatten();
        let object = batch.next().unwrap_or_else(|| Box::new((self.create)()));
        batch.for_each(|other| self.put(other));
        object
    }

    /// Takes a whole batch or nothing, so a CPU keeps the few objects that it is using.
    fn take_batch(&self, cpu: CpuId) -> Option<Vec<Box<T>>> {
        let (idle, at_most) = (&self.idle, &self.at_most);
        let taken = on_cpu(cpu, |guard| {
            let stack = idle.local(guard);
            let batch =
                (stack.len() >= BATCH).then(|| iter::from_fn(|| stack.pop()).take(BATCH).collect());
            at_most.local(guard).set(stack.len());
            batch
        });
        // A CPU that stays busy has nothing to give.
        taken.ok()?
    }
}

/// An object that is out of its pool.
pub struct Loan<'a, T: Send, F: Fn() -> T> {
    pool: &'a Pool<T, F>,
    /// It is there until the loan is dropped.
    object: Option<Box<T>>,
}

impl<T: Send, F: Fn() -> T> Deref for Loan<'_, T, F> {
    type Target = T;

    fn deref(&self) -> &T {
        self.object.as_ref().expect("a loan has its object")
    }
}

impl<T: Send, F: Fn() -> T> DerefMut for Loan<'_, T, F> {
    fn deref_mut(&mut self) -> &mut T {
        self.object.as_mut().expect("a loan has its object")
    }
}

impl<T: Send, F: Fn() -> T> Drop for Loan<'_, T, F> {
    #[inline]
    fn drop(&mut self) {
        if let Some(object) = self.object.take() {
            self.pool.put(object);
        }
    }
}
