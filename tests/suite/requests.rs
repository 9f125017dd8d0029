//! The tower layer.

use crate::bridges::traced;
use crate::*;
use http::{Request, Response};
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use tower::{Layer, Service, service_fn};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

#[derive(Clone)]
struct Route(&'static str);

async fn handler(request: Request<()>) -> Result<Response<()>, ()> {
    let id = request.headers()["x-request-id"].to_str().unwrap();
    tracing::warn!(seen = id, "handling");
    let response = Response::builder();
    let response = match request.uri().path() {
        "/missing" => response.status(404),
        "/broken" => response.status(503),
        "/grpc/not-found" => response.header("grpc-status", 5),
        "/grpc/internal" => response.header("grpc-status", 13),
        "/fails" => return Err(()),
        "/panics" => panic!("on purpose"),
        "/hangs" => std::future::pending().await,
        _ => response,
    };
    Ok(response.body(()).unwrap())
}

/// Polls the request once, and gives the id in its response if it has one by then.
fn serve(layer: &RequestLayer, request: http::request::Builder) -> Option<String> {
    let future = pin!(layer.layer(service_fn(handler)).call(request.body(()).unwrap()));
    let poll = || future.poll(&mut Context::from_waker(Waker::noop()));
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(poll)) {
        Ok(Poll::Ready(Ok(response))) => {
            Some(response.headers()["x-request-id"].to_str().ok()?.into())
        }
        _ => None,
    }
}

#[test]
fn a_request_gives_one_event_with_its_route_and_only_the_chosen_headers() {
    let events = traced(
        |config| config.span_events(true).span_level(Severity::Error),
        |client| {
            let layer = request_layer().client(client.clone()).route_from(|route: &Route| route.0);
            let request = Request::post("/domes/2?key=abc")
                .extension(Route("/domes/{dome}"))
                .header("x-request-id", "7f3a")
                .header("accept", "a")
                .header("accept", &b"\xff"[..])
                .header("authorization", "Basic YTpi")
                .header("referer", "/login?token=abc")
                .header("other", "1");
            serve(&layer.headers(["Accept", "authorization", "referer", "absent", "\n"]), request);
        },
    );
    let [_, mut event] = events.try_into().unwrap();
    assert!(event["metadata"]["duration_seconds"].take().is_f64());
    assert_eq!(event["body"], "POST /domes/{dome} 200");
    let expected = json!({
        "method": "POST", "route": "/domes/{dome}", "status": 200, "duration_seconds": null,
        "request_id": "7f3a", "span": "request",
        "headers": { "accept": "a, �", "authorization": "<hidden>", "referer": "/login?token=<hidden>" },
    });
    assert_eq!(event["metadata"], expected);
}

#[test]
fn the_id_is_the_callers_or_the_traces_or_new_and_everyone_gets_the_same() {
    let valid = format!("00-{TRACE}-00f067aa0ba902b7-01");
    for (given, traceparent, expected) in [
        ("7f3a", &*valid, Some("7f3a")),
        ("", &valid, Some(TRACE)),
        ("", &format!("01{}-more", &valid[2..]), Some(TRACE)),
        (&"x".repeat(129), &format!("{valid}-more"), None),
        ("é", &valid.replace(TRACE, &"0".repeat(32)), None),
        ("", &valid.to_uppercase(), None),
    ] {
        let mut returned = None;
        let events = traced(
            |config| config,
            |client| {
                let request = Request::get("/").header("x-request-id", given.as_bytes());
                let layer = request_layer().client(client.clone());
                returned = serve(&layer, request.header("traceparent", traceparent));
            },
        );
        let id = returned.unwrap();
        assert!(expected.map_or(id.len() == 32 && id != TRACE, |expected| id == expected), "{id}");
        assert!(events.len() == 2 && events[0]["metadata"]["seen"] == id);
        for event in events {
            assert_eq!(event["metadata"]["request_id"], id);
            assert_eq!(event["metadata"]["trace_id"].as_str(), expected.and(Some(TRACE)));
        }
    }
}

#[test]
fn every_way_that_a_request_can_end_is_logged_even_without_the_tracing_layer() {
    let backend = MemoryTransport::new();
    let client = client(backend.config());
    let cases = [
        ("/missing", "404", "info"),
        ("/broken", "503", "error"),
        ("/grpc/not-found", "gRPC 5", "info"),
        ("/grpc/internal", "gRPC 13", "error"),
        ("/fails", "failed", "error"),
        ("/panics", "panicked", "error"),
        ("/hangs", "cancelled", "warn"),
    ];
    let layer = request_layer().client(client.clone());
    for (path, ..) in cases {
        serve(&layer, Request::get(format!("{path}?a=b")));
    }
    client.set_filter("request=off".parse().unwrap());
    serve(&layer, Request::get("/broken"));
    let events = backend.events_after_flush(&client);
    assert_eq!(events.len(), cases.len());
    for (event, (path, outcome, severity)) in events.iter().zip(cases) {
        assert!(event["body"] == format!("GET {path} {outcome}"), "{event}");
        assert!(event["severity"] == severity && event["metadata"]["request_id"].is_string());
    }
}
