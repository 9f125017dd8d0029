use super::*;
use master_log_client::testing::Action;
use std::collections::{HashMap, HashSet};

#[test]
fn every_reading_arrives_dated_under_its_nodes_name_through_losses_and_repeats() {
    let receiver = Receiver::start().unwrap();
    receiver.script([Action::Accept, Action::status(503), Action::HangUp]);
    let start = jiff::Timestamp::now() - Duration::from_millis(1);
    let radio = run(&receiver.endpoint(), &receiver.key()).unwrap();
    assert!(radio.lost > 0 && radio.repeated > 0, "{radio:?}");

    let mut seen = HashMap::<_, HashSet<_>>::new();
    for event in receiver.events() {
        let block = &event["metadata"]["rust_client"];
        assert!(event["body"] == "reading" && event["metadata"]["n"] == block["seq"], "{event}");
        let time = event["created_at"].as_str().unwrap().parse().unwrap();
        assert!((start..jiff::Timestamp::now()).contains(&time), "{event}");
        let boot = ["hostname", "run_id"].map(|key| block[key].as_str().unwrap().to_owned());
        seen.entry(boot).or_default().insert(block["seq"].as_u64().unwrap());
    }
    let names = HashSet::<_>::from_iter(seen.keys().map(|[name, _]| name.clone()));
    assert_eq!(names, (0..20).map(|number| format!("node-{number}")).collect());
    assert!(seen.len() == 20 && seen.values().all(|seqs| *seqs == (0..50).collect()));
}

#[test]
fn the_key_is_not_sent_in_the_clear_to_an_https_endpoint() {
    let receiver = Receiver::start().unwrap();
    assert!(run(&receiver.endpoint().replace("http", "https"), &receiver.key()).is_err());
    assert!(receiver.requests().is_empty());
}
