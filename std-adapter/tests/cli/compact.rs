//! A node's compact messages on a serial line.

use crate::*;

// Written by `Message::write_line`, on a node without wall time that is called `tank-3`.
const READING: &str = "~mlog:wQ0GdGFuay0zAzEuMAeAnJw5AgAAcmVhZGluZ////yJsaXRyZXMiOjQxMv5Wt3ZU";
/// Logged two minutes and one minute before they were sent.
const FIRST_AND_SECOND: &str =
    "~mlog:wQ0GdGFuay0zAzEuMAeAuLhyAgAAZmlyc3T///8ibGl0cmVzIjo0MTL+AgKAnJw5c2Vjb25k/RwP/moeeOA";
const REPEATS: &str = "~mlog:wQ0GdGFuay0zAzEuMAeA1NSrAQIAAFRoZSBzYW1lIHdvcmRzLCBvdmVyIGFuZP0JBS4g/R0Y\
    /REFLiD9JRj9GQUuIP///yJsaXRyZXMiOjQxMv4CAoCcnDn9Qxj9NwUuIP1LGP0/BS4g/VMY/UcF/S4R/gICgJycOf1jGP1XBS4g\
    /WsY/V8FLiD9cxj9ZwX9ThH+OWaQkw";

#[test]
fn a_message_gives_its_events_under_the_nodes_name_and_dated_by_their_age() {
    let (receiver, start) = (receiver(), jiff::Timestamp::now());
    assert_eq!(run(&mut mlog(&receiver, &["pipe"]), format!("{FIRST_AND_SECOND}\r\n")).status, 0);
    assert_eq!(receiver.bodies(), ["first", "second"]);
    for (seq, event) in receiver.events().iter().enumerate() {
        let block = &event["metadata"]["rust_client"];
        assert!(block["hostname"] == "tank-3" && block["run_id"] == "7" && block["seq"] == seq);
        assert_eq!(event["metadata"]["litres"], 412);
        let time: jiff::Timestamp = event["created_at"].as_str().unwrap().parse().unwrap();
        let read_at = time + Duration::from_secs(120 - 60 * seq as u64);
        assert!(start - Duration::from_millis(1) <= read_at && read_at <= jiff::Timestamp::now());
    }
}

#[test]
fn noise_and_json_batches_around_messages_are_kept_in_order() {
    let batch =
        r#"{"logs":[{"severity":"info","title":"t","body":"json","tags":[],"metadata":{}}]}"#;
    let events = piped(
        &[],
        format!("boot v2\nloading...{READING}{FIRST_AND_SECOND}{batch}{READING}> ready\n"),
    );
    assert_eq!(
        each(&events, "body"),
        ["boot v2", "loading...", "reading", "first", "second", "json", "reading", "> ready"]
    );
}

#[test]
fn every_message_with_a_wrong_or_missing_character_is_counted_and_none_is_shipped() {
    let damaged = Vec::from_iter(("~mlog:".len()..READING.len() - 1).flat_map(|at| {
        let (before, after) = (&READING[..at], &READING[at + 1..]);
        let other = if READING[at..].starts_with('A') { 'B' } else { 'A' };
        [format!("{before}{other}{after}"), format!("{before}#{after}"), READING[..=at].to_owned()]
    }));
    let receiver = receiver();
    let input = format!("{}\nreset {}{READING}\n", damaged.join("\n"), &READING[..20]);
    let ran = run(&mut mlog(&receiver, &["pipe"]), input);

    let count = damaged.len() as u64 + 1;
    assert_eq!(ran.status, 1);
    assert_eq!(ran.err.matches("has a device's message that is damaged").count(), 1);
    assert!(ran.err.contains(&format!("2 delivered, 0 spooled, {count} lost")), "{ran:?}");
    assert!(ran.err.contains(&format!("{count} messages from a device could not be read")));
    let (reports, events): (Vec<_>, Vec<_>) =
        receiver.events().into_iter().partition(|event| event["metadata"]["lost"].is_object());
    assert_eq!(each(&events, "title"), ["reset", "reading"]);
    let reported = reports.iter().map(|report| report["metadata"]["lost"]["bad_message"].as_u64());
    assert_eq!(reported.sum::<Option<u64>>(), Some(count));
}

#[test]
fn text_that_only_mentions_a_message_stays_as_it_is() {
    let events =
        piped(&[], format!("lines start with ~mlog: here\n{}\n", json!({ "msg": READING })));
    assert_eq!(each(&events, "body"), ["lines start with ~mlog: here", READING]);
    assert_eq!(each(&piped(&["--format", "text"], READING), "body"), [READING]);
}

#[test]
fn a_message_whose_texts_are_mostly_repeats_arrives_whole() {
    let body = "The same words, over and over. ".repeat(3);
    assert_eq!(each(&piped(&[], REPEATS), "body"), [&body; 3]);
}

#[cfg(unix)]
#[test]
fn run_takes_messages_from_a_job_and_says_which_were_damaged() {
    let receiver = receiver();
    let job = ["run", "--", "/bin/sh", "-c", r#"printf '%s\n' "$0" "$1""#, READING, &READING[..20]];
    let ran = run(&mut mlog(&receiver, &job), "");
    assert!(ran.status == 0 && ran.err.contains("1 message from a device"), "{ran:?}");
    assert_eq!(receiver.events()[0]["metadata"]["rust_client"]["hostname"], "tank-3");
}
