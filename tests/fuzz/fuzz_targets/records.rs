//! Any event through a small queue is valid JSON, and any bytes read as records without a panic.

#![no_main]

use master_log_client::internal::check_event;
use master_log_core::adapter::{Encoder, records};
use master_log_core::{Event, Logger, MockClock, Outcome, Poll, Timestamp};

type Given<'a> = (&'a str, &'a str, &'a str, &'a str, Option<u64>, Option<(i64, u32)>);

libfuzzer_sys::fuzz_target!(|input: (Vec<Given<'_>>, &[u8])| {
    let log = Logger::<_, 200, 90>::new(MockClock::new());
    for (body, title, tag, key, ttl, time) in input.0 {
        let (tags, fields) = ([tag, title], [(key, &body as _), (tag, &ttl as _)]);
        let mut event = Event::new(body).title(title).tags(&tags).fields(&fields);
        event = ttl.map_or(event, |ttl| event.ttl_seconds(ttl));
        if let Some(time) = time.map(|(seconds, nanos)| Timestamp::from_unix(seconds, nanos)) {
            log.set_wall_time(time);
            event = event.expires_at(time);
        }
        let _ = log.log(&event);
        log.flush();
        while let Poll::Send(mut batch) = log.poll() {
            let mut json = vec![0; batch.content_length() + 1];
            assert_eq!(batch.read(&mut json), json.len() - 1);
            let parsed: serde_json::Value =
                serde_json::from_slice(&json[..json.len() - 1]).unwrap();
            check_event(&parsed["logs"][0]).unwrap();
            batch.finish(Outcome::Delivered);
        }
    }
    let encoder = Encoder::of_host(b"", 0);
    records(input.1).for_each(|record| encoder.event(record, &mut |_: &[u8]| {}));
});
