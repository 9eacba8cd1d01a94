//! Model-checks the runtime's own `protocol.rs` with loom.
//!
//! Only what lies below it is modelled. A sequence runs under its CPU's mutex, as no other thread
//! of that CPU can come inside one, while other CPUs can. A fence takes the same mutex, as the
//! real one returns only when no earlier sequence is in flight. Each area has a plain counter, so
//! loom reports any two owners that are not ordered.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

use std::cell::Cell;

use loom::cell::UnsafeCell;
use loom::sync::Mutex;
use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use loom::thread;

mod atomic;
#[path = "../../percpu-runtime/src/process/protocol.rs"]
mod protocol;

use atomic::AtomicUsize;
use protocol::{AnyArea, Claim, Key, PARKED, Progress, Token, Visit};

const AREAS: usize = 4;
/// The one CPU of the model. Holders and visitors may be anywhere.
const CPU: usize = 0;

struct Machine {
    claims: [Claim; AREAS],
    counts: [UnsafeCell<usize>; AREAS],
    is_listed: [AtomicBool; AREAS],
    made: AtomicUsize,
    cpu: Mutex<()>,
}

loom::lazy_static! {
    static ref MACHINE: Machine = Machine {
        claims: std::array::from_fn(|_| Claim {
            owner: AtomicUsize::new(PARKED),
            nested: AtomicUsize::new(0),
            vacancy: AtomicUsize::new(PARKED),
            key: AtomicUsize::new(0),
        }),
        counts: Default::default(),
        is_listed: Default::default(),
        made: AtomicUsize::new(0),
        cpu: Mutex::new(()),
    };
}

#[derive(Clone, Copy)]
struct Thread {
    token: Token,
    has_rseq: bool,
    area: Area,
}

loom::thread_local! {
    static THREAD: Cell<Thread> = Cell::new(Thread { token: Token(0), has_rseq: false, area: Area(0) });
}

fn this() -> Thread {
    THREAD.with(Cell::get)
}

#[derive(Clone, Copy, PartialEq)]
struct Area(usize);

impl Area {
    fn new(key: Key, owner: usize) -> Self {
        let area = Self(MACHINE.made.fetch_add(1, Relaxed));
        area.claim().key.store(key.0, Relaxed);
        area.claim().vacancy.store(key.0, Relaxed);
        area.claim().owner.store(owner, Relaxed);
        MACHINE.is_listed[area.0].store(true, Release);
        area
    }

    fn count(self) {
        // SAFETY: loom checks that no other access is concurrent.
        MACHINE.counts[self.0].with_mut(|count| unsafe { *count += 1 });
    }

    fn point_here(self) {
        THREAD.with(|thread| thread.set(Thread { area: self, ..thread.get() }));
    }
}

/// The sequence of `arch/sequence.rs`.
fn sequence(commit: impl FnOnce(Area)) -> Option<Area> {
    let Thread { has_rseq, area, .. } = this();
    let _alone_on_cpu = has_rseq.then(|| MACHINE.cpu.lock().unwrap())?;
    (area.claim().owner.load(Acquire) == CPU).then(|| {
        commit(area);
        area
    })
}

fn claim_sequence() -> Option<Area> {
    sequence(|area| area.claim().owner.store(this().token.0, Relaxed))
}

impl AnyArea for Area {
    fn claim(self) -> &'static Claim {
        &MACHINE.claims[self.0]
    }

    fn sequence_cpu() -> Option<usize> {
        this().has_rseq.then_some(CPU)
    }

    fn likely_cpu() -> usize {
        CPU
    }

    fn home(_: usize, _may_grow: bool) -> Option<Self> {
        Some(Self(0))
    }

    fn spares() -> impl Iterator<Item = Self> {
        (1..AREAS).take_while(|&spare| MACHINE.is_listed[spare].load(Acquire)).map(Self)
    }

    fn new_spare(key: Key, token: Token) -> Option<Self> {
        Some(Self::new(key, token.0))
    }

    fn claim_in_sequence(self) -> Option<Self> {
        self.point_here();
        // A failure is what another thread's progress looks like, so loom must let that go on.
        claim_sequence().or_else(|| {
            thread::yield_now();
            None
        })
    }

    fn fence(_: usize) -> bool {
        drop(MACHINE.cpu.lock().unwrap());
        true
    }
}

/// Each task gives the number of times that it counted.
type Task = fn() -> usize;

fn take_guard() -> Area {
    let Thread { token, area, .. } = this();
    if area.claim().is_held_by(token) {
        area.claim().nest();
        return area;
    }
    let fast = claim_sequence().or_else(|| area.claim().try_atomically(CPU, token).then_some(area));
    let area = fast.unwrap_or_else(|| protocol::claim(token, true).unwrap());
    area.point_here();
    area
}

fn drop_guard(area: Area) {
    if !area.claim().try_release() {
        protocol::release(area);
    }
}

fn guard() -> usize {
    let area = take_guard();
    area.count();
    drop_guard(area);
    1
}

fn nested_guards() -> usize {
    let (outer, inner) = (take_guard(), take_guard());
    assert!(outer == inner && inner.claim().guards() == 2);
    drop_guard(outer);
    inner.count();
    drop_guard(inner);
    1
}

fn this_cpu() -> usize {
    let retry = || {
        protocol::open_to_sequences::<Area>()?.point_here();
        sequence(Area::count)
    };
    sequence(Area::count).or_else(retry).map_or_else(guard, |_| 1)
}

/// Polls twice, and then gives up.
fn visit() -> usize {
    let mut visit = Visit::new(Area(0));
    let is_claimed = visit.poll(this().token) == Progress::Claimed || {
        visit.stop();
        visit.poll(this().token) == Progress::Claimed
    };
    if is_claimed {
        visit.area().count();
        drop_guard(visit.area());
    }
    usize::from(is_claimed)
}

/// Runs each task on its own thread. The first `with_rseq` of them have rseq.
fn check(with_rseq: usize, tasks: &'static [Task]) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(if tasks.len() > 2 { 1 } else { 2 });
    model.check(move || {
        let key = if with_rseq > 0 { Key::sequenced(CPU) } else { Key::atomic(CPU) };
        let home = Area::new(key, key.0);
        let become_thread = move |position: usize, has_rseq| {
            let token = Token((1 << 24) + 4 * position);
            THREAD.with(|thread| thread.set(Thread { token, has_rseq, area: home }));
        };
        let spawn = |(position, &task): (usize, &Task)| {
            thread::spawn(move || {
                become_thread(position, position < with_rseq);
                task()
            })
        };
        let threads: Vec<_> = tasks.iter().enumerate().map(spawn).collect();
        let counted: usize = threads.into_iter().map(|thread| thread.join().unwrap()).sum();

        // SAFETY: each thread has been joined.
        let counts = MACHINE.counts.iter().map(|count| count.with(|count| unsafe { *count }));
        assert_eq!(counts.sum::<usize>(), counted);
        become_thread(tasks.len(), with_rseq > 0);
        assert!(protocol::claim(this().token, true) == Some(home), "the CPU's own area is lost");
    });
}

#[test]
fn guards_exclude_each_other() {
    check(2, &[guard, || guard() + guard()]);
    check(2, &[nested_guards, this_cpu]);
    check(3, &[guard, guard, this_cpu]);
}

#[test]
fn visit_excludes_sequences() {
    check(2, &[|| guard() + this_cpu(), visit]);
    check(2, &[|| this_cpu() + guard(), visit]);
}

#[test]
fn visits_exclude_each_other() {
    check(2, &[visit, visit]);
    // This one model is larger than all the others together.
    if percpu_tests::IS_EXHAUSTIVE {
        check(3, &[guard, visit, visit]);
    }
}

#[test]
fn atomic_claims_exclude_guards_and_visits() {
    check(0, &[nested_guards, || guard() + guard()]);
    check(0, &[|| guard() + guard(), visit]);
}

#[test]
fn thread_without_rseq_stays_off_sequenced_areas() {
    check(1, &[|| this_cpu() + guard(), guard, guard]);
}
