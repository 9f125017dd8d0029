//! Firmware in QEMU, with the images of a real linker.

use super::*;
use crate::firmware::uart_output;

fn image_of(program: &str, target: &str) -> PathBuf {
    let built = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/firmware/target");
    [built, target, "release", program].iter().collect()
}

fn block(event: &Value) -> &Value {
    &event["metadata"]["rust_client"]
}

/// The line that an event names as its source.
fn statement(event: &Value) -> String {
    let source = &event["metadata"]["source"];
    let file = std::fs::read_to_string(source["file"].as_str().unwrap()).unwrap();
    file.lines().nth(source["line"].as_u64().unwrap() as usize - 1).unwrap().to_owned()
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn a_nodes_ticks_its_panic_and_smoltcps_logs_arrive_without_core_fmt() {
    let output = uart_output("defmt_node", "lm3s6965evb");
    let image = image_of("defmt_node", "thumbv7m-none-eabi");
    let (events, warnings) = decoded(&image, output);
    assert_eq!((events.len(), warnings.len()), (205, 0));

    let (first, second) = events.split_at(103);
    let (panic, first) = first.split_last().unwrap();
    assert_eq!(panic["body"], "panicked at 'the pump stalled at tick 100'");
    assert!(panic["severity"] == "error" && statement(panic).contains("defmt::assert!"));
    for (boot, events) in [first, second].into_iter().enumerate() {
        let [text, smoltcp, ticks @ ..] = events else { panic!("{events:?}") };
        assert_eq!(text["body"], "Booted");
        assert_eq!(smoltcp["body"], "udp:None:5683:192.0.2.1:5683: buffer to send 5 octets");
        assert!(smoltcp["severity"] == "trace" && statement(smoltcp).contains("net_trace!"));
        assert_eq!(smoltcp["metadata"]["source"]["target"], "smoltcp::socket::udp");
        for (n, tick) in ticks.iter().enumerate() {
            assert_eq!(tick["body"], format!("tick {}", 100 * boot + n));
            assert!(tick["severity"] == "info" && statement(tick).contains(r#"info!("tick"#));
            assert!(block(tick)["hostname"] == "tank-3" && block(tick)["seq"] == n + 2);
            assert_eq!(block(tick)["run_id"], (100 + boot).to_string());
        }
    }

    let symbols = run(isolated("/usr/bin/arm-none-eabi-nm").arg("-C").arg(image), "").out;
    assert!(symbols.contains("master_log_core::") && !symbols.contains("core::fmt"), "{symbols}");
}

#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn every_type_reaches_both_sinks_and_a_nested_or_long_frame_is_only_counted() {
    let output = uart_output("defmt_edges", "microbit");
    let (events, warnings) = decoded(&image_of("defmt_edges", "thumbv6m-none-eabi"), &output);
    assert_eq!(warnings, [""; 0]);
    let said = |events: &[Value]| {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        Vec::from_iter(events.iter().map(|event| (text(&event["severity"]), text(&event["body"]))))
    };
    let both = [
        ("trace", "true é -1 -2 -3 -4"),
        ("debug", "0xff 1 2 -3 4 -5"),
        ("info", "1.5 -0.25 two\nlines kept"),
        ("warn", "[0, 255] [253, 254] 14 171"),
        ("error", "Some(Shut) [Open { percent: 40 }] [()]"),
        ("info", "7 \"q\""),
        ("info", "outer before 2"),
    ]
    .map(|(severity, body)| (severity.to_owned(), body.to_owned()));

    let (second_sink, queued) = events.split_at(both.len() + 2);
    assert_eq!(said(&second_sink[..both.len()]), both);
    let long = format!("long {:?}", [1; 200]);
    assert_eq!(each(&second_sink[both.len()..], "body"), [&*long, "below the level"]);

    let is_report = |event: &Value| event["metadata"]["lost"].is_object();
    let (reports, queued): (Vec<_>, Vec<_>) = queued.iter().cloned().partition(is_report);
    assert_eq!(reports[0]["metadata"]["lost"], json!({ "queue_full": 1, "too_large": 1 }));
    let beats = (0..20).map(|n| ("info".to_owned(), format!("beat {n}")));
    assert_eq!(said(&queued), Vec::from_iter(both.into_iter().chain(beats)));
    assert!(queued.iter().all(|event| event["metadata"]["defmt"]["timestamp"] == "1.234"));

    // Without the image, the device's own reading of each level is what arrives.
    let start = output.windows(6).position(|bytes| bytes == b"~mlog:").unwrap();
    let mut opaque = piped(&[], &output[start..]);
    opaque.retain(|event| event["body"] == "defmt frame");
    assert_eq!(each(&opaque, "severity"), each(&queued, "severity"));
}
