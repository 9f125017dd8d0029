//! The logs in `data/logs.txt`, which says how they are written down.

use crate::*;
use master_log_client::internal::json_of;

#[derive(Default)]
struct Case<'a> {
    name: &'a str,
    options: Vec<&'a str>,
    input: String,
    events: Vec<Value>,
}

fn cases() -> Vec<Case<'static>> {
    let mut cases: Vec<Case<'_>> = Vec::new();
    for line in include_str!("../data/logs.txt").lines() {
        match line.split_once(' ').unwrap_or((line, "")) {
            ("==", title) => {
                let (name, options) = title.split_once(" | ").unwrap_or((title, ""));
                let options = options.split_whitespace().collect();
                cases.push(Case { name, options, ..Case::default() });
            }
            ("|", text) => cases.last_mut().unwrap().input.extend([text, "\n"]),
            ("->", event) => cases.last_mut().unwrap().events.push(event.parse().unwrap()),
            (start, _) => assert!(matches!(start, "" | "#"), "{line}"),
        }
    }
    cases
}

fn is_as_expected(event: &Value, requests: &str, expected: &Value) -> bool {
    let text = |value: &'_ Value| value.as_str().unwrap_or_default().to_owned();
    let body = text(&event["body"]);
    let has = |(name, wanted): (&String, &Value)| match name.as_str() {
        "created_at" => text(&event[name]).ends_with(&text(wanted)),
        "metadata" => wanted.as_object().unwrap().iter().all(|(key, v)| event[name][key] == *v),
        "body_has" => body.contains(&text(wanted)),
        "body_lines" => *wanted == body.lines().count(),
        "raw_has" => wanted.as_array().unwrap().iter().all(|part| requests.contains(&text(part))),
        _ => event[name] == *wanted,
    };
    // With timestamps off, an event has a time only if its line had one.
    expected.as_object().unwrap().iter().all(has)
        && event.get("created_at").is_some() == expected.get("created_at").is_some()
}

#[test]
fn logs_as_programs_write_them_become_the_right_events() {
    let (cases, mut wrong) = (cases(), Vec::new());
    assert!(cases.len() > 36);
    for Case { name, options, input, events: expected } in cases {
        let (receiver, mut command) = (receiver(), bare(&["pipe"]));
        command.args(options).env("TZ", "UTC").env("MASTER_LOG_TIMESTAMPS", "0");
        let ran = run(sending_to(&receiver, &mut command), input);
        let requests: String = receiver.requests().iter().map(json_of).collect();
        let events = receiver.events();
        if ran.status != 0 || events.len() != expected.len() {
            wrong.push(format!("{name}: {:#?} {ran:?}", receiver.bodies()));
        }
        for (event, expected) in events.iter().zip(&expected) {
            if !is_as_expected(event, &requests, expected) {
                wrong.push(format!("{name}: {event}\n    is not {expected}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
