//! Values that are made at run time, in a container of 2 CPUs on a host of 192.

use std::hint::black_box;
use std::sync::{Barrier, Once};
use std::thread;

use percpu_benches::report::record;
use percpu_benches::sections::{Section, Setting};
use percpu_benches::system::{on_two_cpus, resident_bytes};
use percpu_benches::timing::nanoseconds_each;
use percpu_runtime::{Counter, Local, PerCpuBox, PreemptGuard, cpus, field};

const HOST: &[Setting] = &[Setting::Host(192)];

/// A kind of value, which is a row of each table.
struct Kind<T> {
    name: &'static str,
    make: fn() -> T,
    /// Adds one to the value's sum.
    write: fn(&T),
    sum: fn(&T) -> u64,
}

const ZEROED: Kind<PerCpuBox<Local<u64>>> = Kind {
    name: "A zeroed `Local<u64>`",
    make: PerCpuBox::zeroed,
    write: |count| count.this_cpu_inc(),
    sum: |count| count.sum(),
};

const DEFAULT: Kind<PerCpuBox<Local<u64>>> =
    Kind { name: "`PerCpuBox::<Local<u64>>::default()`", make: PerCpuBox::default, ..ZEROED };

const COUNTER: Kind<Counter> = Kind {
    name: "`Counter::new`",
    make: || Counter::new(32),
    write: Counter::inc,
    sum: |counter| counter.sum().cast_unsigned(),
};

const SLICE: Kind<PerCpuBox<[Local<u64>]>> = Kind {
    name: "A zeroed slice of 12",
    make: || PerCpuBox::zeroed_slice(12),
    write: |buckets| field!(buckets[11]).this_cpu_inc(),
    sum: |buckets| {
        cpus().filter_map(|cpu| buckets.try_remote(cpu)).flatten().map(Local::read).sum()
    },
};

pub fn sections() -> [Section; 3] {
    let lives = |name, count| {
        Section::new(name)
            .job(HOST, move || ZEROED.whole_life(count))
            .job(HOST, move || DEFAULT.whole_life(count))
            .job(HOST, move || COUNTER.whole_life(count))
            .job(HOST, move || SLICE.whole_life(count))
    };
    let late_areas = Section::new("values-late-areas")
        .job(HOST, || ZEROED.after_late_areas())
        .job(HOST, || DEFAULT.after_late_areas())
        .job(HOST, || COUNTER.after_late_areas())
        .job(HOST, || SLICE.after_late_areas());
    [lives("values-100k", 100_000), lives("values-million", 1_000_000), late_areas]
}

impl<T> Kind<T> {
    fn make_many(&self, count: usize) -> Vec<T> {
        (0..count).map(|_| (self.make)()).collect()
    }

    fn write_on_two_cpus(&self, values: &[T]) {
        on_two_cpus(|| values.iter().for_each(self.write));
    }

    fn check_sums(&self, values: &[T]) {
        assert!(values.iter().all(|value| (self.sum)(value) == 2));
    }

    /// The bytes include the `Vec` of handles, but not the areas, which any program has.
    fn whole_life(&self, count: usize) {
        black_box(cpus().count());
        let before = resident_bytes();
        let bytes_each = || (resident_bytes() - before) / count as f64;

        let mut values = Vec::new();
        let make = nanoseconds_each(count, || values = self.make_many(count));
        self.write_on_two_cpus(&values);
        let sum = nanoseconds_each(count, || self.check_sums(&values));
        let live = bytes_each();
        let dropping = nanoseconds_each(count, || drop(values));
        let left = bytes_each();

        let figure = |column, value| record(&format!("Each of {count}"), self.name, column, value);
        figure("Bytes", live);
        figure("Bytes once dropped", left);
        figure("Make, ns", make);
        figure("Sum, ns", sum);
        figure("Drop, ns", dropping);
    }

    fn after_late_areas(&self) {
        let values = self.make_many(10_000);
        self.write_on_two_cpus(&values);
        add_spares(50);
        let before = resident_bytes();
        let [first, second] = [(); 2].map(|()| nanoseconds_each(1, || self.check_sums(&values)));
        let grown = resident_bytes() - before;

        let figure =
            |column, value| record("10,000, after 50 late areas", self.name, column, value);
        figure("First scrape, ms", first / 1e6);
        figure("Second scrape, ms", second / 1e6);
        figure("KiB that they add", grown / 1024.0);
    }
}

/// Has threads sleep in guards, one after another, until there are `count` more areas.
fn add_spares(count: usize) {
    let wanted = cpus().count() + count;
    let (has_guard, done) = (Barrier::new(2), Once::new());
    thread::scope(|scope| {
        while cpus().count() < wanted {
            scope.spawn(|| {
                let _guard = PreemptGuard::new();
                has_guard.wait();
                done.wait();
            });
            has_guard.wait();
        }
        done.call_once(|| ());
    });
}
