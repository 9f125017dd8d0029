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

#[test]
fn a_battery_nodes_week_arrives_whole_with_a_prompt_alarm_and_a_quiet_outage() {
    for seed in 0..20 {
        let receiver = Receiver::start().unwrap();
        let airtime = week::run(&receiver.endpoint(), &receiver.key(), seed).unwrap();
        println!("{seed}: {airtime}");
        assert!((1..100).contains(&airtime.packets_in_outage), "{seed}: {airtime}");
        // Readings that did not wait for each other would take over two packets each.
        assert!(airtime.packets < 3 * week::READINGS / 2, "{seed}: {airtime}");

        let events = receiver.events();
        let (readings, others): (Vec<_>, Vec<_>) =
            events.iter().partition(|event| event["body"] == "reading");
        let numbers = readings.iter().map(|event| event["metadata"]["n"].as_u64().unwrap() as u32);
        let missing = &HashSet::from_iter(0..week::READINGS) - &HashSet::<_>::from_iter(numbers);
        assert!(missing.is_empty(), "{seed}: {missing:?}");

        assert!(
            others.iter().all(|event| event["body"] == "The tank overflows"),
            "{seed}: {others:?}"
        );
        let heard = Instant::from_millis(1000 * others[0]["metadata"]["heard"].as_u64().unwrap());
        assert!((week::ALARM..week::ALARM + week::READING_INTERVAL).contains(&heard), "{seed}");

        // Only the power cut and the update begin a new boot.
        let runs = events.iter().map(|event| event["metadata"]["rust_client"]["run_id"].as_str());
        assert_eq!(HashSet::<_>::from_iter(runs).len(), 3, "{seed}");
    }
}
