//! Panics as fatal events.

use crate::call::level::Origin;
use crate::client::default_client::with_default;
use master_log_core::Severity;
use std::backtrace::Backtrace;
use std::panic::PanicHookInfo;
use std::sync::Once;
use std::time::Duration;

const FLUSH: Duration = Duration::from_secs(2);
/// A longer message or backtrace is cut, so that the event is not refused for its size.
const MAX_CHARS: usize = 32 << 10;

/// Makes each panic log a `fatal` event on the default client, flush for at most two seconds, and
/// then call the hook that was there before.
///
/// The event is tagged `panic`, and has the place in `metadata.source`, the thread's name and a
/// backtrace. It works under `panic = "abort"`. Calling this again changes nothing.
pub fn install_panic_hook() {
    static INSTALLED: Once = Once::new();
    // The hook cannot be changed from a thread that is panicking.
    if std::thread::panicking() {
        return;
    }
    INSTALLED.call_once(|| {
        let earlier = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            log_panic(panic);
            earlier(panic);
        }));
    });
}

fn log_panic(panic: &PanicHookInfo<'_>) {
    let payload = panic.payload();
    let message = payload.downcast_ref::<&str>().copied();
    let message = message.or(payload.downcast_ref::<String>().map(String::as_str));
    let cut = |text: &str| text.chars().take(MAX_CHARS).collect::<String>();
    with_default(Origin::Bridge, |call| {
        let logged = call.build(Severity::Fatal, |entry| {
            entry.body = cut(message.unwrap_or("a panic without a message"));
            entry.add_tag("panic");
            let place = panic.location();
            entry.fields.insert_source(None, place.map(|p| p.file()), place.map(|p| p.line()));
            entry.fields.insert("thread", &std::thread::current().name());
            entry.fields.insert("backtrace", &cut(&Backtrace::force_capture().to_string()));
        });
        if logged.is_ok() {
            let _ = call.pipeline.delivery().flush(FLUSH);
        }
    });
}
