//! A tokio service that keeps labelled metrics per CPU, and serves them with `prometheus-client`.
//!
//! It sends itself some requests, checks the result and ends. With `--serve` it keeps running.

mod series;
mod traffic;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::{env, io};

use axum::Router;
use axum::extract::{Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use prometheus_client::encoding::text;
use prometheus_client::registry::Registry;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{self, JoinSet};
use traffic::Traffic;

async fn echo(State(traffic): State<Traffic>, Path(tenant): Path<String>, body: String) -> String {
    let _in_flight = traffic.begin(tenant, body.len());
    // A real handler waits for something here.
    task::yield_now().await;
    body
}

async fn leave(State(traffic): State<Traffic>, Path(tenant): Path<String>) {
    traffic.forget(tenant);
}

async fn metrics(State(registry): State<Arc<Registry>>) -> impl IntoResponse {
    let mut page = String::new();
    text::encode(&mut page, &registry).expect("a string takes any text");
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], page)
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let (traffic, mut registry) = (Traffic::new(), Registry::default());
    registry.register_collector(Box::new(traffic.clone()));
    let routes = Router::new()
        .route("/echo/{tenant}", post(echo).delete(leave).with_state(traffic.clone()))
        .route("/metrics", get(metrics).with_state(Arc::new(registry)));

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    let server = tokio::spawn(axum::serve(listener, routes).into_future());

    check(address, &traffic).await?;
    if env::args().any(|argument| argument == "--serve") {
        println!("Serving http://{address}/metrics");
        server.await??;
    }
    Ok(())
}

async fn check(address: SocketAddr, traffic: &Traffic) -> io::Result<()> {
    let mut clients = JoinSet::new();
    for what in ["POST /echo/ada", "POST /echo/bob"].repeat(4) {
        clients.spawn(async move {
            for body in ["hi", "hello"].repeat(25) {
                assert_eq!(request(address, what, body).await?, body);
            }
            io::Result::Ok(())
        });
    }
    clients.join_all().await.into_iter().collect::<io::Result<()>>()?;

    let scrape = || request(address, "GET /metrics", "");
    let page = scrape().await?;
    print!("{page}");
    // Requests, those in flight, then the histogram's sum, count and four buckets.
    let all_served = [200.0, 0.0, 700.0, 200.0, 100.0, 200.0, 200.0, 200.0];
    assert_eq!([samples(&page, "ada"), samples(&page, "bob")], [all_served; 2]);

    request(address, "DELETE /echo/bob", "").await?;
    assert_eq!(samples(&scrape().await?, "bob"), []);

    // The new series get the memory of the old, and start from zero.
    let _in_flight = traffic.begin("bob".to_owned(), 100);
    let page = scrape().await?;
    assert_eq!(samples(&page, "bob"), [1.0, 1.0, 100.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
    assert_eq!(samples(&page, "ada"), all_served);
    Ok(())
}

/// The values of a tenant's samples, in the page's order.
fn samples(page: &str, tenant: &str) -> Vec<f64> {
    let label = format!("tenant=\"{tenant}\"");
    let lines = page.lines().filter(|line| line.contains(&label));
    lines.filter_map(|line| line.rsplit(' ').next()?.parse().ok()).collect()
}

async fn request(address: SocketAddr, what: &str, body: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect(address).await?;
    let request = format!("{what} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes()).await?;
    let mut response = String::new();
    stream.read_to_string(&mut response).await?;
    Ok(response.split_once("\r\n\r\n").unwrap_or_default().1.to_owned())
}
