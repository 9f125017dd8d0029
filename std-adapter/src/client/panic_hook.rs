//! Panics as fatal events.

use crate::call::level::Origin;
use crate::call::scope;
use crate::client::default_client::with_default;
use crate::entry::json::write_string;
use crate::entry::source::Source;
use master_log_core::Severity;
use std::backtrace::Backtrace;
use std::panic::PanicHookInfo;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

const FLUSH: Duration = Duration::from_secs(2);
/// A longer message or backtrace is cut, so that the event is not refused for its size.
const MAX_CHARS: usize = 32 << 10;

static WAITS: AtomicBool = AtomicBool::new(true);

/// Makes each panic log a `fatal` event on the default client, flush for at most two seconds, and
/// then call the hook that was there before.
///
/// The event is tagged `panic`, and has the place in `metadata.source`, the thread's name, a
/// backtrace and the fields of the spans around it. It works under `panic = "abort"`. Calling this again adds no second hook.
pub fn install_panic_hook() {
    install(true);
}

/// [`install_panic_hook`] for a program that catches panics and goes on, as servers do: the event
/// is sent at once, but the panicking thread does not wait for that.
///
/// A panic that ends `main` is still delivered, by the flush at exit. Under `panic = "abort"` the
/// hook waits after all, and so it does in sync mode, where logging is the request. If both
/// functions are called, there is one hook, and the later call decides whether it waits.
pub fn install_nonblocking_panic_hook() {
    install(cfg!(panic = "abort"));
}

fn install(waits: bool) {
    static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
    WAITS.store(waits, Relaxed);
    // The hook cannot be changed from a thread that is panicking.
    if std::thread::panicking() || IS_INSTALLED.swap(true, Relaxed) {
        return;
    }
    let earlier = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        log_panic(panic);
        earlier(panic);
    }));
}

fn log_panic(panic: &PanicHookInfo<'_>) {
    let payload = panic.payload();
    let message = payload.downcast_ref::<&str>().copied();
    let message = message.or(payload.downcast_ref::<String>().map(String::as_str));
    let cut = |text: &str| text.chars().take(MAX_CHARS).collect::<String>();
    with_default(Origin::Bridge, |call| {
        if !call.allows_target(Severity::Fatal, "panic") {
            return;
        }
        let logged = call.build(Severity::Fatal, |draft| {
            draft.body = cut(message.unwrap_or("a panic without a message"));
            draft.add_tag("panic");
            call.add_source(draft, panic.location().map(Source::at).unwrap_or_default());
            let thread = std::thread::current();
            let backtrace = Backtrace::force_capture();
            let _ = serde_json::to_writer(call.begin_own(draft, "_thread"), &thread.name());
            write_string(&cut(&backtrace.to_string()), call.begin_own(draft, "_backtrace"));
            scope::current().inspect(|scope| scope.add_what_fits(call, draft, 0));
        });
        match logged {
            Ok(_) if WAITS.load(Relaxed) => _ = call.pipeline.delivery().flush(FLUSH),
            Ok(_) => call.pipeline.delivery().hurry(),
            Err(_) => {}
        }
    });
}
