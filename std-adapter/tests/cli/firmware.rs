//! Firmware in QEMU. It needs more than cargo, so `cargo test` leaves it out and `.ci/run` asks for it.

use crate::*;
use master_log_client::transport::Response;
use std::io::Read;

const BOARDS: [&str; 2] = ["lm3s6965evb", "microbit"];

fn firmware(arguments: &[&str]) -> Command {
    let mut command =
        Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/firmware/run"));
    command.args(arguments).env("MASTER_LOG_API_KEY", "test-key");
    command
}

fn deliver(program: &str, board: &str, script: Vec<Action>) -> Receiver {
    let receiver = receiver();
    receiver.set_key(Some("test-key"));
    receiver.script(script);
    assert!(firmware(&[program, board, &receiver.port().to_string()]).status().unwrap().success());
    receiver
}

/// What a program writes to its UART, whose port is a socket here.
pub fn uart_output(program: &str, board: &str) -> Vec<u8> {
    let uart = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = uart.local_addr().unwrap().port().to_string();
    let reader = std::thread::spawn(move || {
        let mut output = Vec::new();
        uart.accept().unwrap().0.read_to_end(&mut output).map(|_| output).unwrap()
    });
    assert!(firmware(&[program, board, &port]).status().unwrap().success());
    reader.join().unwrap()
}

/// The events that `mlog pipe` makes of that.
fn through_pipe(program: &str, board: &str) -> Vec<Value> {
    let receiver = receiver();
    assert_eq!(run(&mut mlog(&receiver, &["pipe"]), uart_output(program, board)).status, 0);
    receiver.events()
}

fn block(event: &Value) -> &Value {
    &event["metadata"]["rust_client"]
}

/// `events` are those of three boots, each in order and under its own boot's id.
#[track_caller]
fn assert_three_boots(events: &[Value], name: &str) {
    assert_eq!(events.len(), 60);
    for (index, event) in events.iter().enumerate() {
        let (boot, seq) = (index / 20, index % 20);
        assert_eq!(event["body"], format!("boot {boot} event {seq}"));
        assert_eq!(block(event)["run_id"], (100 + boot).to_string());
        assert!(block(event)["seq"] == seq && block(event)["hostname"] == name, "{event}");
    }
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn the_controller_rides_out_503_and_429_on_both_boards() {
    for board in BOARDS {
        let slow_down = Action::Respond(Response::new(429).header("Retry-After", "1"));
        let receiver =
            deliver("controller", board, vec![Action::Accept, Action::status(503), slow_down]);
        let ticks = receiver.bodies().into_iter().filter(|body| body.starts_with("tick"));
        assert!(ticks.eq((0..500).map(|n| format!("tick {n}"))));
        let readings = Vec::from_iter(
            receiver.events().into_iter().filter(|event| event["tags"] == json!(["adc"])),
        );
        assert_eq!(
            readings[4]["metadata"]["reading"],
            json!({ "channel": 4, "millivolts": -400, "is_stable": true })
        );
        assert_eq!(readings[4]["metadata"]["rust_client"]["hostname"], "controller-1");
        let requests = receiver.requests();
        assert!(requests[3].time - requests[2].time >= Duration::from_millis(990));
    }
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn the_minimal_firmware_retries_on_both_boards() {
    for board in BOARDS {
        let [event] = &deliver("minimal", board, vec![Action::status(503)]).events()[..] else {
            panic!("one event")
        };
        assert!(event["tags"] == json!(["valve"]) && event["metadata"]["percent"] == 40);
    }
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn a_float_arrives_with_its_shortest_digits_on_both_boards() {
    for board in BOARDS {
        let events = deliver("reading", board, vec![Action::status(503)]).events();
        assert!(events.len() == 1 && events[0]["metadata"]["percent"] == 40.7, "{events:?}");
    }
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn json_lines_from_a_uart_reach_the_receiver_through_pipe() {
    for board in BOARDS {
        let events = through_pipe("lines", board);
        assert_eq!(each(&events, "body")[1..3], ["loading...", "Shutter moved"]);
        assert!(events.len() == 12 && events[11]["metadata"]["step"] == 9);
        assert_eq!(block(&events[11])["hostname"], "dome-controller");
        assert!(events[11]["created_at"].as_str().unwrap().starts_with("2027-01-15T08:00:"));
    }
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn a_nodes_compact_messages_reach_the_receiver_through_pipe() {
    for board in BOARDS {
        let events = through_pipe("node", board);
        assert_eq!(each(&events, "body"), ["reading"; 10]);
        for (seq, event) in events.iter().enumerate() {
            assert!(block(event)["hostname"] == "tank-3" && block(event)["seq"] == seq);
            assert_eq!(event["metadata"]["celsius"], (seq as f64 - 305.0) / 100.0);
            assert!(event["metadata"]["litres"] == 412 - seq && event["created_at"].is_string());
        }
    }
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn retained_ram_keeps_events_through_a_panic_in_a_send_and_a_reset_on_both_boards() {
    for board in BOARDS {
        let mut events = through_pipe("survivor", board);
        let torn = events.remove(0);
        assert!(torn["body"].as_str().unwrap().starts_with(r#"{"logs":[{"#), "{torn}");
        let panic = events.remove(20);
        assert!(
            panic["severity"] == "fatal" && panic["body"] == "the driver broke after 100 bytes"
        );
        assert!(block(&panic)["run_id"] == "100" && block(&panic)["seq"] == 20);
        let source = &panic["metadata"]["source"];
        assert!(source["file"] == "src/bin/survivor.rs" && source["line"].is_u64(), "{source}");
        assert_three_boots(&events, "survivor");
    }
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn a_hard_fault_and_the_reason_for_each_reset_arrive_on_both_boards() {
    for board in BOARDS {
        let mut events = through_pipe("faults", board);
        let fault = events.remove(1);
        assert!(fault["body"].as_str().unwrap().starts_with("Hard fault at 0x"), "{fault}");
        assert!(fault["severity"] == "fatal" && block(&fault)["run_id"] == "100", "{fault}");
        let reasons = Vec::from_iter(events.iter().map(|event| &event["metadata"]["reset"]));
        assert_eq!(reasons, ["power-on", "hard fault", "watchdog or reset pin"]);
    }
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn a_10_khz_interrupt_misses_no_tick_while_two_others_log_into_retained_ram() {
    let events = through_pipe("control_loop", "microbit");
    let verdict = &events.last().unwrap()["metadata"];
    println!("{verdict}");
    assert!(verdict["due"].as_u64() >= Some(20_000) && verdict["missed"] == 0, "{verdict}");
    let count = |start| {
        events.iter().filter(|event| event["body"].as_str().unwrap().starts_with(start)).count()
    };
    assert_eq!((count("Sample"), count("Status")), (20_000 / 101, 20_000 / 67));
    assert!(events.iter().enumerate().all(|(seq, event)| block(event)["seq"] == seq));
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn flash_keeps_events_through_two_power_cuts_under_the_chips_own_name() {
    // The serial number is the one that QEMU gives the chip.
    assert_three_boots(&through_pipe("recorder", "microbit"), "microbit-1234567800000003");
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn ticks_arrive_in_order_over_ethernet_through_failures_and_the_idle_sender_is_not_polled() {
    use Action::{Accept, HangUp, Stall};
    let script = vec![Accept, HangUp, Accept, Action::status(503), Accept, Stall];
    let receiver = deliver("ethernet", "lm3s6965evb", script);
    assert!(receiver.requests().last().unwrap().connection >= 2);
    // On a busy machine a reply can come after the timeout, and then its events come again.
    let (mut events, mut seen) = (receiver.events(), std::collections::HashSet::new());
    events.retain(|event| seen.insert(block(event)["seq"].as_u64()));

    let [driver, ticks @ .., polls] = &events[..] else { panic!("{events:?}") };
    assert_eq!(driver["metadata"]["source"]["target"], "board::ethernet");
    assert_eq!(json!(each(ticks, "body")), Value::from_iter((0..500).map(|n| format!("tick {n}"))));
    assert!(polls["metadata"]["busy"].as_u64() > Some(0) && polls["metadata"]["idle"] == 0);
}
