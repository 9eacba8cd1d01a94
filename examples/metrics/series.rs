//! Per-CPU metrics that take the place of `prometheus-client`'s own in its `Family` and `Registry`.
//!
//! Each is on zeroed boxes, so it takes memory only on the CPUs that write it, and a scrape takes
//! none. As with the stock types, a clone is a handle to the same series.

use std::fmt;
use std::sync::Arc;

use percpu_runtime::{Local, PerCpuBox, cpus, field};
use prometheus_client::encoding::{EncodeMetric, MetricEncoder, NoLabelSet};
use prometheus_client::metrics::{MetricType, TypedMetric};

/// A count that only rises.
#[derive(Clone, Debug)]
pub struct Counter(Arc<PerCpuBox<Local<u64>>>);

impl Counter {
    #[inline]
    pub fn inc(&self) {
        self.0.this_cpu_inc();
    }
}

impl Default for Counter {
    fn default() -> Self {
        Self(Arc::new(PerCpuBox::zeroed()))
    }
}

impl TypedMetric for Counter {
    const TYPE: MetricType = MetricType::Counter;
}

impl EncodeMetric for Counter {
    fn encode(&self, mut encoder: MetricEncoder) -> fmt::Result {
        encoder.encode_counter::<NoLabelSet, _, u64>(&self.0.sum(), None)
    }

    fn metric_type(&self) -> MetricType {
        Self::TYPE
    }
}

/// A number of things that come and go. It has no `set`: a value that is set belongs in one atomic.
#[derive(Clone, Debug)]
pub struct Gauge(Arc<PerCpuBox<Local<i64>>>);

impl Gauge {
    #[inline]
    pub fn inc(&self) {
        self.0.this_cpu_inc();
    }

    #[inline]
    pub fn dec(&self) {
        self.0.this_cpu_dec();
    }
}

impl Default for Gauge {
    fn default() -> Self {
        Self(Arc::new(PerCpuBox::zeroed()))
    }
}

impl TypedMetric for Gauge {
    const TYPE: MetricType = MetricType::Gauge;
}

impl EncodeMetric for Gauge {
    fn encode(&self, mut encoder: MetricEncoder) -> fmt::Result {
        // A sum can see a `dec` on one CPU, and miss its `inc` on another.
        encoder.encode_gauge(&self.0.sum().max(0))
    }

    fn metric_type(&self) -> MetricType {
        Self::TYPE
    }
}

/// Counts of values by size. It has no lock, so a scrape may see a value in its bucket before it is
/// in the sum.
#[derive(Clone, Debug)]
pub struct Histogram(Arc<Buckets>);

#[derive(Debug)]
struct Buckets {
    upper_bounds: &'static [f64],
    /// One for each bound, and one for all that is greater.
    counts: PerCpuBox<[Local<u64>]>,
    sum: PerCpuBox<Local<f64>>,
}

impl Histogram {
    /// The bounds are finite, and rise.
    pub fn new(upper_bounds: &'static [f64]) -> Self {
        let counts = PerCpuBox::zeroed_slice(upper_bounds.len() + 1);
        Self(Arc::new(Buckets { upper_bounds, counts, sum: PerCpuBox::zeroed() }))
    }

    #[inline]
    pub fn observe(&self, value: f64) {
        let Buckets { upper_bounds, counts, sum } = &*self.0;
        let bucket =
            upper_bounds.iter().position(|&bound| value <= bound).unwrap_or(upper_bounds.len());
        field!(counts[bucket]).this_cpu_inc();
        sum.this_cpu_add(value);
    }
}

impl TypedMetric for Histogram {
    const TYPE: MetricType = MetricType::Histogram;
}

impl EncodeMetric for Histogram {
    fn encode(&self, mut encoder: MetricEncoder) -> fmt::Result {
        let Buckets { upper_bounds, counts, sum } = &*self.0;
        let bounds = upper_bounds.iter().copied().chain([f64::INFINITY]);
        let mut buckets: Vec<_> = bounds.map(|bound| (bound, 0)).collect();
        // `iter` would make the copies of the CPUs that have observed nothing.
        for copy in cpus().filter_map(|cpu| counts.try_remote(cpu)) {
            buckets.iter_mut().zip(copy).for_each(|((_, total), count)| *total += count.read());
        }
        let count = buckets.iter().map(|(_, total)| total).sum();
        encoder.encode_histogram::<NoLabelSet>(sum.sum(), count, &buckets, None)
    }

    fn metric_type(&self) -> MetricType {
        Self::TYPE
    }
}
