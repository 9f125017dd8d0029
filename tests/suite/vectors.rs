//! Entries with the events that 0.1.0 sent for them.

use crate::*;
use master_log_core::{Event, Logger, MockClock, Poll, Timestamp};
use time::{OffsetDateTime, format_description::well_known::Rfc3339};

fn vectors() -> Vec<Value> {
    let lines = include_str!("../data/wire-vectors.jsonl").lines();
    let vectors: Vec<Value> = lines.map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(vectors.len(), 22);
    vectors
}

fn time(value: &Value) -> Option<OffsetDateTime> {
    Some(OffsetDateTime::parse(value.as_str()?, &Rfc3339).unwrap())
}

fn tags(entry: &Value) -> Vec<&str> {
    entry["tags"].as_array().into_iter().flatten().filter_map(Value::as_str).collect()
}

fn compare(mut event: Value, vector: &Value) {
    for value in event["metadata"].as_object_mut().unwrap().values_mut() {
        if value["library"] == "master-log-client" {
            *value = "<client block>".into();
        }
    }
    if vector["entry"].get("created_at").is_none() {
        event.as_object_mut().unwrap().remove("created_at");
    }
    assert_eq!(event, vector["event"], "{}", vector["case"]);
}

fn entry(given: &Value) -> LogEntry {
    let mut entry = LogEntry::new(given["body"].as_str().unwrap()).tags(tags(given));
    for (name, value) in given.as_object().unwrap() {
        entry = match name.as_str() {
            "title" => entry.title(value.as_str().unwrap()),
            "severity" => entry.severity_str(value.as_str().unwrap()).unwrap(),
            "metadata" => entry.metadata(value.clone()),
            "ttl_seconds" => entry.ttl_seconds(value.as_u64().unwrap()),
            "created_at" => entry.created_at(time(value).unwrap()),
            "expires_at" => entry.expires_at(time(value).unwrap()),
            _ => entry,
        };
    }
    let fields = given["fields"].as_object().into_iter().flatten();
    fields.fold(entry, |entry, (key, value)| entry.metadata_field(key, value))
}

#[test]
fn every_vector_holds_through_the_client_over_a_socket() {
    let mut vectors = vectors();
    // A `SystemTime` on Windows counts in steps of 100 ns.
    vectors.retain(|v| !cfg!(windows) || v["case"] != "nanoseconds and times before 1970");
    for is_async in [true, false] {
        let receiver = receiver();
        let client = client(receiver.config().async_mode(is_async));
        vectors.iter().for_each(|vector| assert!(client.log_entry(entry(&vector["entry"])).ok));
        flush_ok(&client);
        assert_eq!(receiver.events().len(), vectors.len());
        receiver
            .events()
            .into_iter()
            .zip(&vectors)
            .for_each(|(event, vector)| compare(event, vector));
    }
}

#[test]
fn every_vector_holds_through_the_core_alone() {
    for vector in vectors() {
        let given = &vector["entry"];
        // The core has only fields, so other metadata is given under `value`.
        let mut fields: Vec<(&str, &dyn master_log_core::Value)> = Vec::new();
        for value in ["metadata", "fields"].iter().filter_map(|name| given.get(name)) {
            match value.as_object() {
                Some(members) => fields.extend(members.iter().map(|(k, v)| (k.as_str(), v as _))),
                None => fields.push(("value", value)),
            }
        }
        let tags = tags(given);
        let mut event = Event::new(given["body"].as_str().unwrap())
            .title(given["title"].as_str().unwrap_or_default())
            .severity(given["severity"].as_str().unwrap_or("info").parse().unwrap())
            .tags(&tags)
            .fields(&fields);
        let stamp = |name| {
            time(&given[name]).map(|t| Timestamp::from_unix(t.unix_timestamp(), t.nanosecond()))
        };
        event = given["ttl_seconds"].as_u64().map_or(event, |ttl| event.ttl_seconds(ttl));
        event = stamp("created_at").map_or(event, |time| event.created_at(time));
        event = stamp("expires_at").map_or(event, |time| event.expires_at(time));

        let log = Logger::<_, 2048, 1024>::new(MockClock::new());
        log.log(&event).unwrap();
        log.flush();
        let Poll::Send(mut batch) = log.poll() else { panic!("nothing is due") };
        let mut body = [0; 4096];
        let len = batch.read(&mut body);
        compare(serde_json::from_slice::<Value>(&body[..len]).unwrap()["logs"][0].clone(), &vector);
    }
}

#[test]
fn control_characters_quotes_and_backslashes_read_back_equal() {
    let receiver = receiver();
    let client = client(receiver.config());
    let text: String = "\"\\".chars().chain('\0'..='\u{1f}').chain("\u{7f}\\\"".chars()).collect();
    client.log_entry(LogEntry::with_title(&text, &text).tag(&text).metadata_field(&text, &text));
    flush_ok(&client);
    let event = &receiver.events()[0];
    for sent in [&event["body"], &event["title"], &event["tags"][0], &event["metadata"][&text]] {
        assert_eq!(sent, &text);
    }
}

#[test]
fn keys_are_unique_on_the_wire_and_the_last_write_wins() {
    let bodies = Arc::new(Mutex::new(Vec::new()));
    let (backend, seen) = (MemoryTransport::new(), bodies.clone());
    let client = client(backend.config().async_mode(false).headers_with(move |body| {
        seen.lock().unwrap().push(body.to_vec());
        Vec::new()
    }));
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut entry, mut expected) = (LogEntry::new("b"), serde_json::Map::new());
        for n in 0..rng.usize(0..200) >> rng.u8(0..6) {
            let key = format!(
                "{}k",
                ["", "\"", "\\", ",", "{", "\":"][rng.usize(0..6)].repeat(rng.usize(0..20))
            );
            let value =
                [json!(n), json!("\",\\"), json!({ "a": [n, "]"], "b": {} })][n % 3].clone();
            entry = entry.metadata_field(&key, &value).tag(&key);
            expected.insert(key, value);
        }
        assert!(client.log_entry(entry).ok);
        let raw = String::from_utf8(bodies.lock().unwrap().pop().unwrap()).unwrap();
        let mut sent: Value = serde_json::from_str(&raw).unwrap();
        assert_eq!(raw.len(), sent.to_string().len(), "a key repeats, seed {seed}");
        sent["metadata"].as_object_mut().unwrap().remove("rust_client");
        assert_eq!(sent["metadata"], Value::Object(expected), "seed {seed}");
    }
}
