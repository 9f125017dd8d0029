//! The published Python client. It needs more than cargo, so `cargo test` leaves it out and `.ci/run`
//! asks for it.

use crate::*;
use std::io::{BufRead, BufReader};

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
