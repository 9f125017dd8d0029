//! A service under wrk, whose backend takes 1,000 events a second. One handler floods the log, one
//! fails and one panics, and all three let secrets slip. It checks that every error arrives with its
//! request id, and that no secret does.
//!
//! `cargo run --release --example flooded_service --features axum -- [SECONDS]`. It needs `wrk`, and
//! takes the `MASTER_LOG_` variables, such as `MASTER_LOG_SITE_RATE_LIMIT=100`.

use axum::extract::MatchedPath;
use axum::http::{HeaderMap, StatusCode};
use axum::{Router, routing::get};
use master_log_client::testing::{Action, Receiver};
use master_log_client::*;
use serde_json::Value;
use std::collections::BTreeSet;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::time::Duration;
use tracing_subscriber::prelude::*;

const SECRET: &str = "hunter2";
/// How long the handlers that go wrong take. Errors too can only arrive as fast as the backend works.
const SLOW: Duration = Duration::from_millis(50);

/// The ids of the requests that went wrong.
static WRONG: Mutex<Vec<String>> = Mutex::new(Vec::new());

async fn flood() {
    for _ in 0..10 {
        tracing::warn!(api_key = SECRET, "The cache is cold");
    }
}

async fn go_wrong(headers: HeaderMap) {
    tokio::time::sleep(SLOW).await;
    WRONG.lock().unwrap().push(headers["x-request-id"].to_str().unwrap().to_owned());
}

async fn fail(headers: HeaderMap) -> StatusCode {
    go_wrong(headers).await;
    errorf!("Cannot reach postgres://orders:{SECRET}@db");
    StatusCode::SERVICE_UNAVAILABLE
}

async fn panic(headers: HeaderMap) {
    go_wrong(headers).await;
    panic!("Bad login: password={SECRET}");
}

fn main() -> std::io::Result<()> {
    let seconds = std::env::args().nth(1).unwrap_or("10".to_owned());
    let backend = Receiver::start()?;
    backend.set_rule(|request| Action::Delay(Duration::from_millis(request.events.len() as u64)));
    let config = Config::from_env().endpoint(backend.endpoint()).api_key(backend.key());
    configure(config.redact(true).span_level(Severity::Info).backpressure(false));
    tracing_subscriber::registry().with(tracing_layer()).init();
    std::panic::set_hook(Box::new(|_| {}));
    install_nonblocking_panic_hook();

    let app = Router::new()
        .route("/flood", get(flood))
        .route("/fail", get(fail))
        .route("/panic", get(panic))
        .layer(request_layer().route_from(MatchedPath::as_str).headers(["authorization"]));
    let runtime = tokio::runtime::Runtime::new()?;
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))?;
    let address = listener.local_addr()?;
    runtime.spawn(axum::serve(listener, app).into_future());

    let load = [("flood", "16"), ("fail", "2"), ("panic", "1")].map(|(path, connections)| {
        Command::new("wrk")
            .args(["--threads", "1", "--connections", connections, "--duration", &seconds])
            .args(["--header", &format!("Authorization: Basic {SECRET}")])
            .arg(format!("http://{address}/{path}"))
            .stdout(Stdio::null())
            .spawn()
    });
    for wrk in load {
        wrk?.wait()?;
    }
    drop(runtime);
    drop(std::panic::take_hook());
    check(&backend.events_after_flush(&get_default_client()));
    Ok(())
}

/// Each request that went wrong has two errors: its handler's, and the layer's.
fn check(events: &[Value]) {
    let errors = events.iter().filter(|it| it["severity"] == "error" || it["severity"] == "fatal");
    let errors = errors.map(|it| &it["metadata"]);
    let arrived: BTreeSet<_> =
        errors.map(|it| (it["request_id"].as_str().unwrap(), it["route"].is_string())).collect();
    let wrong = WRONG.lock().unwrap();
    let expected = BTreeSet::from_iter(wrong.iter().flat_map(|id| [(&**id, false), (&**id, true)]));
    let leaks = events.iter().filter(|event| event.to_string().contains(SECRET)).count();
    println!("{:?}", stats());
    println!(
        "{} of {} errors arrived, among {} events",
        arrived.len(),
        expected.len(),
        events.len()
    );
    println!("{leaks} events hold the secret");
    assert!(!wrong.is_empty() && arrived == expected && leaks == 0);
}
