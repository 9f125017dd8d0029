//! What is flushed when a process exits, panics or gets a signal.

use crate::*;
use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

/// Starts `command`, and returns what it printed before it was ready. It then waits for its input
/// to be closed.
fn start(command: &mut Command) -> (Child, String) {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    let lines = BufReader::new(child.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
    let printed = lines.take_while(|line| line != "ready").collect();
    (child, printed)
}

fn hung() -> Receiver {
    let receiver = receiver();
    receiver.set_rule(|_| Action::Stall);
    receiver
}

#[test]
fn explicit_clients_that_are_never_dropped_are_flushed_at_exit() {
    let receiver = receiver();
    assert_eq!(run(&mut scenario("explicit-clients", &receiver)), Default::default());
    let mut bodies = receiver.bodies();
    bodies.sort();
    assert_eq!(bodies, ["log", "static", "tracing"]);
}

#[test]
fn clients_with_hung_backends_share_one_deadline_at_exit_and_hold_up_no_other() {
    let (receiver, hung, start) = (receiver(), hung(), Instant::now());
    let (_, printed) = run(scenario("explicit-clients", &receiver).args(vec![hung.endpoint(); 6]));
    assert!(start.elapsed() < LONG / 2, "in turn, the twelve would take a minute");
    assert!(receiver.bodies().len() == 3 && printed.contains("lost"), "{printed}");
}

#[test]
fn what_an_exit_handler_logs_after_the_last_flush_is_sent() {
    let receiver = receiver();
    assert_eq!(run(&mut scenario("late-exit-handler", &receiver)).0.trim(), "[true, true, true]");
    assert_eq!(receiver.bodies(), ["early", "late 1", "late 2", "late 3"]);
}

/// Wine's C library does not run a handler that is added during the exit.
#[cfg(unix)]
#[test]
fn a_client_that_is_first_used_in_an_exit_handler_is_flushed() {
    let receiver = receiver();
    run(&mut scenario("only-an-exit-handler", &receiver));
    assert_eq!(receiver.bodies(), ["late 1", "late 2", "late 3"]);
}

#[test]
fn what_an_exit_handler_logs_to_a_hung_backend_fails_and_is_reported() {
    let receiver = hung();
    receiver.script([Action::Accept]);
    let (results, printed) = run(&mut scenario("late-exit-handler", &receiver));
    assert_eq!(results.trim(), "[false, false, false]");
    assert!(printed.contains("logged while the process ended"), "{printed}");
}

#[test]
fn what_on_error_logs_about_a_loss_at_exit_is_sent_or_reported() {
    let (receiver, hung) = (receiver(), hung());
    let (_, printed) = run(scenario("log-problems", &receiver).arg(hung.endpoint()));
    // It has one second, which a busy machine can miss.
    let is_sent = receiver.bodies().iter().any(|body| body.contains("lost"));
    assert!(is_sent || printed.contains("logged while the process ended"), "{printed}");
}

#[test]
fn the_nonblocking_panic_hook_sends_at_once_and_does_not_wait_for_a_hung_backend() {
    let receiver = hung();
    let (mut child, millis) = start(&mut scenario("caught-panics", &receiver));
    assert!(millis.parse::<u64>().unwrap() < 2000, "a hook that waits takes two seconds");
    assert!(receiver.wait_for_requests(1, LONG) && holds(&receiver.requests()[0], "request 1"));
    assert!(child.wait().unwrap().success());
}

#[cfg(windows)]
#[test]
fn ctrl_c_flushes_if_asked_and_then_ends_the_process() {
    use std::os::windows::process::CommandExt;
    const CREATE_NO_WINDOW: u32 = 0x0800_0000;
    for (is_asked, arrivals) in [("true", 1), ("false", 0)] {
        let receiver = receiver();
        let mut command = scenario("ctrl-c", &receiver);
        command.env("MASTER_LOG_FLUSH_ON_SIGNAL", is_asked).creation_flags(CREATE_NO_WINDOW);
        let start = Instant::now();
        assert_eq!(command.output().unwrap().stderr, b"");
        assert!(start.elapsed() < LONG && receiver.bodies().len() == arrivals);
    }
}

#[cfg(unix)]
mod signals {
    use super::*;
    use libc::{SIGINT, SIGTERM};
    use std::os::unix::process::{CommandExt, ExitStatusExt};

    fn flushing(name: &str, receiver: &Receiver) -> Command {
        let mut command = scenario(name, receiver);
        command.env("MASTER_LOG_FLUSH_ON_SIGNAL", "true");
        // A shell starts a job in the background with SIGINT ignored, and children inherit that.
        // SAFETY: `signal` is safe between `fork` and `exec`.
        unsafe {
            command.pre_exec(|| {
                libc::signal(SIGINT, libc::SIG_DFL);
                Ok(())
            })
        };
        command
    }

    /// The signal that it dies of, while its input stays open.
    fn death(mut child: Child) -> Option<i32> {
        eventually(|| child.try_wait().unwrap().is_some());
        child.wait().unwrap().signal()
    }

    #[test]
    fn sigterm_and_sigint_flush_if_asked_and_the_process_then_dies_of_that_signal() {
        for number in [SIGTERM, SIGINT] {
            for (is_asked, arrivals) in [("true", 3), ("", 0)] {
                let receiver = receiver();
                let mut command = flushing("log-and-wait", &receiver);
                let (child, _) = start(command.env("MASTER_LOG_FLUSH_ON_SIGNAL", is_asked));
                // Twice, as `timeout` does.
                (0..2).for_each(|_| signal(&child, number));
                assert_eq!((death(child), receiver.bodies().len()), (Some(number), arrivals));
            }
        }
    }

    #[test]
    fn after_a_signal_a_hung_backend_is_given_up_on_or_the_spool_keeps_the_events() {
        let (receiver, folder) = (hung(), tempfile::tempdir().unwrap());
        let children = ["".as_ref(), folder.path()].map(|spool| {
            let mut command = flushing("log-and-wait", &receiver);
            let (child, _) = start(command.env("MASTER_LOG_SPOOL_DIR", spool));
            signal(&child, SIGTERM);
            child
        });
        assert_eq!(children.map(death), [Some(SIGTERM); 2]);
        receiver.set_rule(|_| Action::Accept);
        flush_ok(&client(receiver.config().spool_dir(folder.path())));
        assert_eq!(receiver.bodies(), ["a", "b", "c"]);
    }

    #[test]
    fn a_second_signal_ends_the_wait() {
        let receiver = hung();
        let (mut child, _) = start(&mut flushing("log-and-wait", &receiver));
        signal(&child, SIGTERM);
        assert!(receiver.wait_for_requests(1, LONG));
        while child.try_wait().unwrap().is_none() {
            signal(&child, SIGINT);
            std::thread::sleep(ms(20));
        }
        assert_eq!(death(child), Some(SIGINT));
    }

    #[test]
    fn a_program_that_returns_during_the_flush_still_dies_of_the_signal() {
        let receiver = receiver();
        receiver.script([Action::Delay(ms(500))]);
        let (mut child, _) = start(&mut flushing("log-and-wait", &receiver));
        signal(&child, SIGTERM);
        assert!(receiver.wait_for_requests(1, LONG));
        drop(child.stdin.take());
        assert_eq!((death(child), receiver.bodies().len()), (Some(SIGTERM), 3));
    }

    #[test]
    fn a_signal_that_the_program_handles_blocks_or_ignores_is_left_alone() {
        for name in ["own-handler-first", "own-handler-later", "sigwait", "ignored"] {
            let receiver = receiver();
            let (child, _) = start(&mut flushing(name, &receiver));
            signal(&child, SIGTERM);
            let output = child.wait_with_output().unwrap();
            assert!(output.status.success(), "{name}: {output:?}");
            assert_eq!(receiver.bodies(), ["last words"]);
        }
    }

    #[test]
    fn the_clients_threads_take_no_signal_that_the_program_blocks_later() {
        let receiver = receiver();
        let (child, _) = start(&mut scenario("sigwait", &receiver));
        signal(&child, SIGTERM);
        assert!(child.wait_with_output().unwrap().status.success());
    }

    #[test]
    fn a_forked_child_dies_of_its_own_signal_and_its_parent_does_not() {
        let receiver = receiver();
        run(&mut flushing("fork-and-signal", &receiver));
        assert_eq!(receiver.bodies(), ["child", "parent"]);
    }
}
