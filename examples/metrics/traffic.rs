//! The service's metrics, as a `prometheus-client` collector. A tenant's series come with its first
//! request, and go when it leaves.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::family::Family;

use crate::series::{Counter, Gauge, Histogram};

type Labels = [(&'static str, String); 1];

fn labels(tenant: String) -> Labels {
    [("tenant", tenant)]
}

/// A clone shares the series.
#[derive(Clone, Debug)]
pub struct Traffic {
    requests: Family<Labels, Counter>,
    in_flight: Family<Labels, Gauge>,
    sizes: Family<Labels, Histogram>,
}

impl Traffic {
    pub fn new() -> Self {
        Self {
            requests: Family::default(),
            in_flight: Family::default(),
            sizes: Family::new_with_constructor(|| Histogram::new(&[4.0, 16.0, 64.0])),
        }
    }

    /// Counts a request, which is in flight until the result is dropped.
    pub fn begin(&self, tenant: String, bytes: usize) -> InFlight {
        let labels = labels(tenant);
        self.requests.get_or_create(&labels).inc();
        self.sizes.get_or_create(&labels).observe(bytes as f64);
        let gauge = self.in_flight.get_or_create_owned(&labels);
        gauge.inc();
        InFlight(gauge)
    }

    pub fn forget(&self, tenant: String) {
        let labels = labels(tenant);
        self.requests.remove(&labels);
        self.in_flight.remove(&labels);
        self.sizes.remove(&labels);
    }
}

impl Collector for Traffic {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let families: [(_, _, &dyn EncodeMetric); 3] = [
            ("echo_requests", "Requests that have begun.", &self.requests),
            ("echo_in_flight", "Requests that have not ended.", &self.in_flight),
            ("echo_body_bytes", "The sizes of their bodies.", &self.sizes),
        ];
        families.into_iter().try_for_each(|(name, help, family)| {
            family.encode(encoder.encode_descriptor(name, help, None, family.metric_type())?)
        })
    }
}

/// It holds no guard, so a task may keep it across an `await`, and end on another CPU.
pub struct InFlight(Gauge);

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.dec();
    }
}
