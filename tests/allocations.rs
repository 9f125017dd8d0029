//! Counts allocations. It is a program of its own, with one test, because the count is global.

use master_log_client::transport::{Request, Response, Transport};
use master_log_client::{Config, configure, flush, init_log, mlogf, tracing_layer};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use tracing_subscriber::prelude::*;

struct Counting;

static EVERYWHERE: AtomicUsize = AtomicUsize::new(0);
thread_local!(static HERE: Cell<usize> = const { Cell::new(0) });

// SAFETY: it passes every call on to the system's allocator. The provided `realloc` calls `alloc`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        EVERYWHERE.fetch_add(1, Relaxed);
        HERE.set(HERE.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Accepting;

impl Transport for Accepting {
    fn send(&self, _: &Request<'_>) -> std::io::Result<Response> {
        Ok(Response::new(200))
    }
}

/// The allocations of `count` calls, and those of the other threads while they are sent as one batch.
fn allocations(count: u32, call: fn(u32)) -> (usize, usize) {
    let (here, everywhere) = (HERE.get(), EVERYWHERE.load(Relaxed));
    (0..count).for_each(call);
    let in_calls = HERE.get() - here;
    assert_eq!(flush(Duration::from_secs(60)).accepted, Some(count as usize));
    (in_calls, EVERYWHERE.load(Relaxed) - everywhere - (HERE.get() - here))
}

#[test]
fn in_steady_state_a_call_allocates_nothing_and_the_worker_nothing_per_event() {
    let config = Config::default().endpoint("http://logs.test").api_key("key").transport(Accepting);
    let config = config.backpressure(false).service("camera").tags(["night"]);
    configure(
        config
            .filter("info,allocations=debug,noisy=off".parse().unwrap())
            .batch_size(5000)
            .flush_interval(Duration::from_secs(600)),
    );
    init_log().unwrap();
    let _guard = tracing_subscriber::registry().with(tracing_layer()).set_default();
    let _span = tracing::info_span!("exposure", frame = 0, filter = "red").entered();
    let calls: [fn(u32); 5] = [
        |n| _ = mlogf!("exposure {n} saved"),
        |n| log::info!(frame = n, camera = "north", seconds = 1.25, dark = false; "exposure {n} saved"),
        |n| tracing::info!(frame = n, camera = "north", seconds = 1.25, dark = %false, "exposure {n} saved"),
        |n| log::debug!(tags:serde = ["a", "b"], title = None::<&str>, source = n; "saved"),
        |n| tracing::debug!(error = %n, source = "camera"),
    ];
    for call in calls {
        allocations(4000, call);
        let (in_calls, in_worker) = allocations(3000, call);
        assert!(
            in_calls == 0 && in_worker < 10,
            "{in_calls} in the calls, {in_worker} in the worker"
        );
    }
    assert!(allocations(10, |n| _ = master_log_client::mlog(n.to_string())).0 >= 10, "it counts");
}
