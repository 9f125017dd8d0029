//! Firmware in QEMU, and the published Python client. These need more than cargo, so `cargo test`
//! leaves them out and `.ci/run` asks for them.

use crate::*;
use master_log_client::transport::Response;
use std::io::{BufRead, BufReader};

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

/// The UART's port is a socket here, whose bytes go to `mlog pipe` as a serial device's would.
#[cfg(unix)]
#[test]
#[ignore = "needs QEMU and a firmware toolchain"]
fn json_lines_from_a_uart_reach_the_receiver_through_pipe() {
    for board in BOARDS {
        let (receiver, uart) = (receiver(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let port = uart.local_addr().unwrap().port().to_string();
        // The few lines fit in the socket's buffer.
        assert!(firmware(&["lines", board, &port]).status().unwrap().success());
        let line = std::os::fd::OwnedFd::from(uart.accept().unwrap().0);
        assert_eq!(wait(mlog(&receiver, &["pipe"]).stdin(line).spawn().unwrap()).status, 0);
        let events = receiver.events();
        assert_eq!(receiver.bodies()[1..3], ["loading...", "Shutter moved"]);
        assert!(events.len() == 12 && events[11]["metadata"]["step"] == 9);
        assert_eq!(events[11]["metadata"]["rust_client"]["hostname"], "dome-controller");
        assert!(events[11]["created_at"].as_str().unwrap().starts_with("2027-01-15T08:00:"));
    }
}

#[test]
#[ignore = "needs the Python client, in the interpreter that PYTHON names"]
fn the_published_python_client_delivers_to_listen_batched_and_sync() {
    // That client can hang in its own exit handler, so the program leaves without it.
    const PROGRAM: &str = "import os, signal, master_log_client as m\n\
        signal.alarm(60)\n\
        for n in range(3): assert m.warn(f'from Python {n}', tags=['py']).ok\n\
        assert m.shutdown(timeout_seconds=30).ok\n\
        os._exit(0)";
    let (mut listener, url, _) = crate::listen::listen(&["--json"]);
    let mut lines = BufReader::new(listener.stdout.take().unwrap()).lines();
    for is_async in ["true", "false"] {
        let mut python = Command::new(std::env::var_os("PYTHON").unwrap());
        python.args(["-c", PROGRAM]).env_clear().env("MASTER_LOG_ASYNC", is_async);
        assert!(
            python
                .env("MASTER_LOG_ENDPOINT", &url)
                .env("MASTER_LOG_API_KEY", "any")
                .status()
                .unwrap()
                .success()
        );
        for n in 0..3 {
            let event: Value = lines.next().unwrap().unwrap().parse().unwrap();
            assert!(event["body"] == format!("from Python {n}") && event["severity"] == "warn");
        }
    }
    listener.kill().and_then(|()| listener.wait()).unwrap();
}
