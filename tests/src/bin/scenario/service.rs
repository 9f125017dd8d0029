//! Programs that log as a service does: in spans, through both bridges, and with secrets about.

use master_log_client::*;
use tracing::level_filters::LevelFilter;
use tracing::subscriber::set_global_default;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{Layer, layer::Context, registry};

/// Runs the program of this name, if it is one of these.
pub fn run(name: &str) -> bool {
    match name {
        "secrets" => secrets(),
        "in-a-span" => in_a_span(),
        "hints" => hints(),
        "log-then-tracing" => log_each_way(|| init_log().unwrap(), install_layer),
        "tracing-then-log" => log_each_way(install_layer, || init_log().unwrap()),
        "log-beside-tracing" => {
            let bridge = LogBridge::new().beside(tracing_log::LogTracer::new());
            log_each_way(|| bridge.init().unwrap(), install_layer);
        }
        "noisy-sites" => noisy_sites(),
        "error-chains" => error_chains(),
        _ => return false,
    }
    true
}

fn install_layer() {
    set_global_default(registry().with(tracing_layer())).unwrap();
}

fn install_all() {
    init_log().unwrap();
    install_layer();
    install_panic_hook();
}

fn log_each_way(first: impl FnOnce(), second: impl FnOnce()) {
    first();
    second();
    for _ in 0..2 {
        log::info!("log");
        tracing::info!("tracing");
    }
}

fn secrets() {
    install_all();
    let form = serde_json::json!([{ "Password": "planted" }]);
    log_entry(
        LogEntry::new("a").title("pin=planted").tag("token=planted").metadata_field("f", form),
    );
    warnf!("cannot reach {}", "postgres://ada:planted@db");
    log::info!(api_key = "planted"; "sent Bearer planted");
    tracing::info!(IBAN = %"DE planted", n = 1);
    tracing::info!(login = ?Some(r#"{"secret":"planted"}"#), "a");
    tracing::info_span!("s", cookie = "planted").in_scope(|| tracing::info!("a"));
    let _ = std::panic::catch_unwind(|| panic!("wrong password=planted"));
}

/// Holds a span's lock while the program's code runs, as the `fmt` layer does.
struct Locking;

impl<S: tracing::Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Locking {
    fn on_record(&self, id: &tracing::Id, _: &tracing::span::Record<'_>, context: Context<'_, S>) {
        let span = context.span(id).unwrap();
        let _held = span.extensions_mut();
        log::info!("log");
        mlog("direct");
        let _ = std::panic::catch_unwind(|| panic!("panic"));
    }
}

fn in_a_span() {
    init_log().unwrap();
    install_panic_hook();
    set_global_default(registry().with(tracing_layer()).with(Locking)).unwrap();
    tracing::info_span!("request", request_id = "7f3a", n = 0).entered().record("n", 1);
}

/// `init` also sends the records of `log` through `tracing`.
fn hints() {
    registry().with(tracing_layer()).init();
    let step = |number: u8| {
        println!("{}", LevelFilter::current());
        tracing::debug!("tracing {number}");
        log::debug!("log {number}");
    };
    step(1);
    set_level(Severity::Debug);
    step(2);
    set_level(None);
    step(3);
    configure(Config::from_env().level(Severity::Trace));
    step(4);
}

fn error_chains() {
    install_all();
    let error = anyhow::anyhow!("jammed").context("cannot open");
    log_entry(LogEntry::new("direct").error(&*error));
    tracing::error!(error = &*error, "tracing");
    log::error!(error:err = *error; "log");
    let error: Box<dyn std::error::Error + Send + Sync> = error.into();
    log_entry(LogEntry::new("direct").error(&*error));
    tracing::error!(error = &*error, "tracing");
    log::error!(error:err = *error; "log");
}

fn noisy_sites() {
    configure(Config::from_env().location(true));
    install_all();
    (0..3000).for_each(|_| _ = warnf!("macro"));
    (0..2000).for_each(|_| log::warn!("log"));
    (0..1000).for_each(|_| tracing::warn!("tracing"));
    (0..3).for_each(|_| tracing::error!("quiet"));
    (0..50).for_each(|_| _ = warn("direct"));
    println!("{}", stats().count(Loss::RateLimited));
}
