//! The example's metrics beside the stock ones of `prometheus-client`, each in that crate's `Family`.

#[expect(dead_code, reason = "a gauge's `dec` costs what its `inc` does")]
#[path = "../../examples/metrics/series.rs"]
mod series;

use std::fmt;
use std::hint::black_box;

use percpu_benches::report::record;
use percpu_benches::sections::{Section, Setting::Host};
use percpu_benches::system::{on_two_cpus, resident_bytes};
use percpu_benches::timing::{Case, compare, nanoseconds_each, repeat};
use prometheus_client::encoding::text;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::{TypedMetric, counter, gauge, histogram};
use prometheus_client::registry::{Metric, Registry};

const SERIES: u32 = 100_000;
/// With the bucket for all that is greater, there are 12.
const BOUNDS: &[f64] = &[0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

type Labels = [(&'static str, u32); 1];

/// A type of metric, which is a row of each table.
trait Kind: Metric + TypedMetric {
    const NAME: &str;
    fn make() -> Self;
    fn update(&self);
}

macro_rules! kinds {
    ($($name:literal: $ty:ty = $make:expr, $update:ident($($value:expr)?);)+) => {$(
        impl Kind for $ty {
            const NAME: &str = $name;

            fn make() -> Self {
                $make
            }

            #[inline(never)]
            fn update(&self) {
                self.$update($(black_box($value))?);
            }
        }
    )+};
}

kinds! {
    "Counter, stock": counter::Counter = Self::default(), inc();
    "Counter, per CPU": series::Counter = Self::default(), inc();
    "Gauge, stock": gauge::Gauge = Self::default(), inc();
    "Gauge, per CPU": series::Gauge = Self::default(), inc();
    "Histogram, stock": histogram::Histogram = Self::new(BOUNDS.iter().copied()), observe(0.2);
    "Histogram, per CPU": series::Histogram = Self::new(BOUNDS), observe(0.2);
}

pub fn sections() -> [Section; 2] {
    let updates = Section::new("metrics-updates").job(&[], || {
        updates::<counter::Counter, series::Counter>();
        updates::<gauge::Gauge, series::Gauge>();
        updates::<histogram::Histogram, series::Histogram>();
    });
    let scrapes = Section::new("metrics-scrapes")
        .job(&[Host(192)], scrape::<counter::Counter>)
        .job(&[Host(192)], scrape::<series::Counter>)
        .job(&[Host(192)], scrape::<gauge::Gauge>)
        .job(&[Host(192)], scrape::<series::Gauge>)
        .job(&[Host(192)], scrape::<histogram::Histogram>)
        .job(&[Host(192)], scrape::<series::Histogram>);
    [updates, scrapes]
}

fn family<M: Kind>() -> Family<Labels, M> {
    Family::new_with_constructor(M::make)
}

/// All threads update one series.
fn updates<Stock: Kind, PerCpu: Kind>() {
    fn held<M: Kind>() -> Case<'static> {
        let metric = M::make();
        Case::new(M::NAME, move || repeat(|| metric.update()))
    }

    fn looked_up<M: Kind>() -> Case<'static> {
        let family = family::<M>();
        Case::new(M::NAME, move || repeat(|| family.get_or_create(&[("id", 0)]).update()))
    }

    compare("Update through a handle", &["stock"], &[held::<Stock>(), held::<PerCpu>()]);
    compare("Look up and update", &["stock"], &[looked_up::<Stock>(), looked_up::<PerCpu>()]);
}

/// The bytes include the family's map and labels, and whatever a scrape leaves.
fn scrape<M: Kind>() {
    black_box(percpu_runtime::cpus().count());
    let before = resident_bytes();
    let (family, mut registry) = (family::<M>(), Registry::default());
    registry.register("requests", "Requests", family.clone());
    on_two_cpus(|| (0..SERIES).for_each(|id| family.get_or_create(&[("id", id)]).update()));
    let time = nanoseconds_each(SERIES as usize, || {
        text::encode(&mut Discard, &registry).expect("it takes any text");
    });
    let bytes = (resident_bytes() - before) / f64::from(SERIES);

    let title = format!("Each of {SERIES} series, on 2 of 192 CPUs");
    record(&title, M::NAME, "Bytes", bytes);
    record(&title, M::NAME, "Scrape, ns", time);
}

/// Takes a page's text, and keeps none of it in memory.
struct Discard;

impl fmt::Write for Discard {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        black_box(text);
        Ok(())
    }
}
