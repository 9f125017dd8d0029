//! Programs that fork, or have their own use for SIGTERM.

use crate::LONG;
use crate::ending::be_ready;
use master_log_client::*;
use std::sync::Barrier;
use std::time::Duration;

/// Runs the program of this name, if it is one of these.
pub fn run(name: &str) -> bool {
    match name {
        "fork" => {
            mlog("parent");
            in_child(|| {
                mlog("child");
                assert_eq!(stats().taken, 1);
            });
        }
        "fork-and-change-folder" => {
            get_default_client();
            in_child(|| {
                std::env::set_current_dir("/").unwrap();
                mlog("child");
                println!("{}", flush(LONG).accepted.unwrap());
            });
        }
        // Each child is a process in which the library is still unused.
        "fork-during-first-use" => (0..100).for_each(|n| in_child(|| fork_during_first_use(n))),
        "fork-and-signal" => fork_and_signal(),
        "masks-in-hooks" => masks_in_hooks(),
        "sigwait" => sigwait(),
        "own-handler-first" => own_handler(|| {}),
        "own-handler-later" => own_handler(|| _ = get_default_client()),
        "ignored" => {
            // SAFETY: to ignore a signal runs no code.
            unsafe { libc::signal(libc::SIGTERM, libc::SIG_IGN) };
            mlog("last words");
            be_ready();
        }
        _ => return false,
    }
    true
}

/// Runs `work` in a forked child, which must then exit with success.
fn in_child(work: impl FnOnce()) {
    assert_eq!(status_of_child(work), 0);
}

/// Runs `work` in a forked child, and returns its status as `waitpid` gives it.
fn status_of_child(work: impl FnOnce()) -> i32 {
    // SAFETY: the child only logs and ends, which is what is being tested.
    let child = unsafe { libc::fork() };
    if child == 0 {
        // SAFETY: `alarm` has no preconditions. It ends a child that hangs.
        unsafe { libc::alarm(60) };
        work();
        std::process::exit(0);
    }
    let mut status = 1;
    // SAFETY: `status` outlives the call.
    unsafe { libc::waitpid(child, &mut status, 0) };
    status
}

/// One thread makes the default client and changes its level, while this one forks. No thread
/// starts or ends meanwhile, since the standard library takes a lock of its own for that.
fn fork_during_first_use(round: u32) {
    let step = Barrier::new(2);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            step.wait();
            (0..200).for_each(|_| set_level(Severity::Info));
            step.wait();
        });
        step.wait();
        let start = std::time::Instant::now();
        while start.elapsed() < Duration::from_micros(round.into()) * 3 {}
        in_child(|| assert!(mlog("child").queued));
        step.wait();
    });
}

/// SIGTERM kills a child and not its parent, and flushes the child's events if it has any.
fn fork_and_signal() {
    get_default_client();
    for logs in [false, true] {
        let status = status_of_child(|| {
            assert!(!logs || mlog("child").queued);
            // SAFETY: `raise` has no preconditions.
            unsafe { libc::raise(libc::SIGTERM) };
            std::thread::sleep(LONG);
        });
        assert!(libc::WIFSIGNALED(status) && libc::WTERMSIG(status) == libc::SIGTERM);
    }
    mlog("parent");
}

/// The signal comes while it is blocked and nobody waits for it yet.
fn sigwait() {
    mlog("last words");
    // SAFETY: the set is initialised before use, and everything outlives the calls.
    unsafe {
        let (mut set, mut number) = (std::mem::zeroed(), 0);
        libc::sigemptyset(&mut set);
        libc::sigaddset(&mut set, libc::SIGTERM);
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, std::ptr::null_mut());
        be_ready();
        libc::sigwait(&set, &mut number);
    }
    assert_eq!(stats().delivered, 0);
}

/// signal-hook, like tokio, also calls the handler that it found.
fn own_handler(before: fn()) {
    before();
    let mut signals = signal_hook::iterator::Signals::new([libc::SIGTERM]).unwrap();
    mlog("last words");
    be_ready();
    signals.forever().next();
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(stats().delivered, 0);
}

/// Prints which signals a program that is started from each hook has blocked.
fn masks_in_hooks() {
    fn show() {
        let mut grep = std::process::Command::new("/bin/grep");
        assert!(grep.args(["SigBlk", "/proc/self/status"]).status().unwrap().success());
    }
    // SAFETY: the set is initialised before use, and outlives the calls.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&mut set);
        libc::sigaddset(&mut set, libc::SIGHUP);
        libc::pthread_sigmask(libc::SIG_SETMASK, &set, std::ptr::null_mut());
    }
    let config = Config::from_env().on_error(|_| _ = mlog("from on_error")).before_send(|entry| {
        show();
        Some(entry)
    });
    configure(config.headers_with(|_| {
        show();
        Vec::new()
    }));
    mlog("a");
    assert!(flush(LONG).ok);
}
