//! A tokio service that counts requests per CPU, and serves the counts in Prometheus format.
//!
//! It sends itself some requests, checks the result and ends. With `--serve` it keeps running.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::{env, fmt, io};

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use percpu_runtime::{Local, cpus, field, per_cpu};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::{MetricType, counter::ConstCounter};
use prometheus_client::registry::Registry;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

struct Traffic {
    requests: Local<u64>,
    bytes: Local<u64>,
}

#[per_cpu]
static TRAFFIC: Traffic = Traffic { requests: Local::new(0), bytes: Local::new(0) };

/// `this_cpu_*` needs no guard, so the future is `Send`.
async fn echo(body: String) -> String {
    field!(TRAFFIC.requests).this_cpu_inc();
    field!(TRAFFIC.bytes).this_cpu_add(body.len() as u64);
    body
}

/// Reads the counters only when they are scraped.
#[derive(Debug)]
struct TrafficCollector;

impl Collector for TrafficCollector {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let counters = [
            ("echo_requests", "Requests served.", field!(TRAFFIC.requests)),
            ("echo_bytes", "Bytes echoed.", field!(TRAFFIC.bytes)),
        ];
        for (name, help, counter) in counters {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
            // A spare's counts go to the CPU that it stands in for.
            let mut by_cpu = BTreeMap::new();
            for cpu in cpus() {
                *by_cpu.entry(cpu.home().index()).or_insert(0) += counter.remote(cpu).read();
            }
            for (cpu, count) in by_cpu {
                ConstCounter::new(count).encode(family.encode_family(&[("cpu", cpu)])?)?;
            }
        }
        Ok(())
    }
}

async fn metrics(State(registry): State<Arc<Registry>>) -> impl IntoResponse {
    let mut page = String::new();
    text::encode(&mut page, &registry).expect("a string takes any text");
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], page)
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let mut registry = Registry::default();
    registry.register_collector(Box::new(TrafficCollector));
    let routes = Router::new().route("/echo", post(echo)).route("/metrics", get(metrics));

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    let server =
        tokio::spawn(axum::serve(listener, routes.with_state(Arc::new(registry))).into_future());

    check(address).await?;
    if env::args().any(|argument| argument == "--serve") {
        println!("Serving http://{address}/metrics");
        server.await??;
    }
    Ok(())
}

async fn check(address: SocketAddr) -> io::Result<()> {
    let mut clients = JoinSet::new();
    for _ in 0..8 {
        clients.spawn(async move {
            for _ in 0..50 {
                assert_eq!(request(address, "POST /echo", "hello").await?, "hello");
            }
            io::Result::Ok(())
        });
    }
    clients.join_all().await.into_iter().collect::<io::Result<()>>()?;

    let page = request(address, "GET /metrics", "").await?;
    print!("{page}");
    let total = |name| -> u64 {
        let samples = page.lines().filter(|line| line.starts_with(name));
        samples.filter_map(|sample| sample.rsplit(' ').next()?.parse::<u64>().ok()).sum()
    };
    assert_eq!([total("echo_requests_total"), total("echo_bytes_total")], [400, 2000]);
    let series = page.lines().filter(|line| line.starts_with("echo_bytes_total")).count();
    assert_eq!(series, percpu_runtime::online_cpus().count());
    Ok(())
}

async fn request(address: SocketAddr, what: &str, body: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect(address).await?;
    let request = format!("{what} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes()).await?;
    let mut response = String::new();
    stream.read_to_string(&mut response).await?;
    Ok(response.split_once("\r\n\r\n").unwrap_or_default().1.to_owned())
}
