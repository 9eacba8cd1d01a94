//! A trace buffer that threads and signal handlers write, while another thread drains it.
//!
//! A writer reserves a slot with `cmpxchg`, fills it, and adds one to its page's commit count with
//! `add_release`. A handler that interrupts a writer finishes first, so slots commit out of order.
//! The reader therefore takes a page only when all of it is committed.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use percpu_runtime::{Local, PreemptGuard, field, per_cpu};

const PAGE: u64 = 64;
const PAGES: u64 = 64;
const CAPACITY: u64 = PAGE * PAGES;

/// A source, a sequence number and a checksum.
type Record = [u64; 3];

/// Positions count records from the start, and never wrap.
struct Ring {
    slots: [[AtomicU64; 3]; CAPACITY as usize],
    reserved: Local<u64>,
    committed: [Local<u64>; PAGES as usize],
    dropped: Local<u64>,
    /// The reader writes this one, so it is a true atomic.
    consumed: AtomicU64,
}

#[per_cpu]
static RING: Ring = Ring {
    slots: [const { [const { AtomicU64::new(0) }; _] }; _],
    reserved: Local::new(0),
    committed: [const { Local::new(0) }; _],
    dropped: Local::new(0),
    consumed: AtomicU64::new(0),
};

/// Never waits, so a signal handler may call it.
fn trace(record: Record) {
    let guard = PreemptGuard::new();
    let ring = RING.local(&guard);
    let position = loop {
        let position = ring.reserved.read();
        if position >= ring.consumed.load(Acquire) + CAPACITY {
            return field!(ring.dropped).inc();
        }
        if field!(ring.reserved).cmpxchg(position, position + 1) == position {
            break position;
        }
    };
    for (word, value) in ring.slots[(position % CAPACITY) as usize].iter().zip(record) {
        word.store(value, Relaxed);
    }
    field!(ring.committed[(position / PAGE % PAGES) as usize]).add_release(1);
}

/// Delivers each whole page. Once the writers have stopped, it may take the rest too.
fn drain(ring: &Ring, writers_have_stopped: bool, deliver: &mut impl FnMut(Record)) {
    loop {
        let start = ring.consumed.load(Relaxed);
        let committed = ring.committed[(start / PAGE % PAGES) as usize].read_acquire();
        let in_this_lap = committed - start / CAPACITY * PAGE;
        if in_this_lap == PAGE || writers_have_stopped {
            for position in start..start + in_this_lap {
                deliver(
                    ring.slots[(position % CAPACITY) as usize]
                        .each_ref()
                        .map(|word| word.load(Relaxed)),
                );
            }
        }
        if in_this_lap < PAGE {
            return;
        }
        ring.consumed.store(start + PAGE, Release);
    }
}

fn record(source: u64, sequence: u64) -> Record {
    [source, sequence, (source << 48 ^ sequence).wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1]
}

const HANDLER: u64 = 0;
static SIGNALS: AtomicU64 = AtomicU64::new(0);

/// Has the system interrupt whichever thread is running, as a profiler does. 0 stops it.
#[cfg(unix)]
fn sample_every(microseconds: libc::suseconds_t) {
    extern "C" fn on_signal(_: libc::c_int) {
        trace(record(HANDLER, SIGNALS.fetch_add(1, Relaxed)));
    }
    let period = libc::timeval { tv_sec: 0, tv_usec: microseconds };
    let timer = libc::itimerval { it_interval: period, it_value: period };
    // SAFETY: the handler takes only a `PreemptGuard`, and drops it before it returns.
    unsafe {
        libc::signal(libc::SIGPROF, on_signal as *const () as libc::sighandler_t);
        libc::setitimer(libc::ITIMER_PROF, &raw const timer, std::ptr::null_mut());
    }
}

#[cfg(not(unix))]
fn sample_every(_: u32) {}

fn main() {
    let (mut delivered, mut from_handlers) = (0u64, 0u64);
    let mut deliver = |received: Record| {
        assert_eq!(received, record(received[0], received[1]), "a record is torn");
        delivered += 1;
        from_handlers += u64::from(received[0] == HANDLER);
    };

    let stop = AtomicBool::new(false);
    let write = |source| {
        let sequences = (0..).take_while(|_| !stop.load(Relaxed));
        let trace_one = |sequence: u64| {
            trace(record(source, sequence));
            // A real program works between its events.
            if sequence.is_multiple_of(1000) {
                thread::yield_now();
            }
        };
        sequences.map(trace_one).count() as u64
    };
    sample_every(500);
    let from_threads: u64 = thread::scope(|scope| {
        let writers = [1, 2, 3].map(|source| scope.spawn(move || write(source)));
        let start = Instant::now();
        while start.elapsed() < Duration::from_millis(500) {
            RING.iter().for_each(|ring| drain(ring, false, &mut deliver));
            thread::yield_now();
        }
        sample_every(0);
        stop.store(true, Relaxed);
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    RING.iter().for_each(|ring| drain(ring, true, &mut deliver));

    let (signals, dropped) = (SIGNALS.load(Relaxed), field!(RING.dropped).sum());
    println!("written: {from_threads} by threads, {signals} by signal handlers");
    println!("delivered: {delivered}, of which {from_handlers} from handlers; dropped: {dropped}");
    assert_eq!(delivered + dropped, from_threads + signals);
}
