//! An object pool on `LocalStack`. A CPU that has run out takes a batch from another with `on_cpu`.

mod pipeline;
mod pool;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pool::Pool;

const GETS: usize = 8000;

static MADE: AtomicUsize = AtomicUsize::new(0);
static DROPPED: AtomicUsize = AtomicUsize::new(0);

struct Buffer([usize; 64]);

impl Buffer {
    fn new() -> Self {
        MADE.fetch_add(1, Relaxed);
        Self([0; 64])
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        DROPPED.fetch_add(1, Relaxed);
    }
}

fn main() {
    let pool = Pool::new(Buffer::new);
    let fill = |number| {
        let mut buffer = pool.get();
        buffer.0.fill(number);
        buffer
    };
    pipeline::run(GETS, fill, |number, buffer| {
        assert_eq!(buffer.0, [number; 64], "a buffer was lent twice");
    });

    let made = MADE.load(Relaxed);
    println!("{GETS} gets on one CPU, with their puts on another, made {made} buffers.");
    assert!(made <= GETS / 20);
    drop(pool);
    assert_eq!(DROPPED.load(Relaxed), made);
}
