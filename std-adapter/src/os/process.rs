//! Hooks into process exit, `fork` and signals. All of the crate's `unsafe` is here.

/// A panic cannot unwind out of an `extern "C"` function, so none reaches the C library.
type Handler = extern "C" fn();

/// Runs `handler` when the process returns from `main` or calls `exit`.
pub(crate) fn at_exit(handler: Handler) {
    #[cfg(any(unix, windows))]
    {
        // SAFETY: this is the signature of `atexit` in the C standard.
        unsafe extern "C" {
            fn atexit(handler: Handler) -> std::ffi::c_int;
        }
        // SAFETY: it only stores the pointer, and a function lives as long as its program.
        unsafe { atexit(handler) };
    }
    #[cfg(not(any(unix, windows)))]
    let _ = handler;
}

/// Runs `before` in a thread that forks, then `in_parent` and `in_child` on either side.
pub(crate) fn at_fork(before: Option<Handler>, in_parent: Option<Handler>, in_child: Handler) {
    #[cfg(unix)]
    {
        // SAFETY: this is the signature in POSIX. `Option` of a function is a nullable pointer.
        unsafe extern "C" {
            fn pthread_atfork(
                before: Option<Handler>,
                in_parent: Option<Handler>,
                in_child: Option<Handler>,
            ) -> std::ffi::c_int;
        }
        // SAFETY: it only stores the pointers, and a function lives as long as its program.
        unsafe { pthread_atfork(before, in_parent, Some(in_child)) };
    }
    #[cfg(not(unix))]
    let _ = (before, in_parent, in_child);
}

/// Runs `last_words` on Ctrl-C, Ctrl-Break or the closing of the console, and then lets Windows go
/// on to the next handler. Only the first call counts.
#[cfg(windows)]
pub(crate) fn before_console_event(last_words: fn()) -> std::io::Result<()> {
    static LAST_WORDS: std::sync::OnceLock<fn()> = std::sync::OnceLock::new();
    extern "system" fn on_event(_: u32) -> i32 {
        LAST_WORDS.get().inspect(|last_words| last_words());
        0
    }
    // SAFETY: this is the signature in Windows' `consoleapi.h`.
    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn SetConsoleCtrlHandler(handler: extern "system" fn(u32) -> i32, add: i32) -> i32;
    }
    // SAFETY: it only stores the pointer, and a function lives as long as its program.
    if LAST_WORDS.set(last_words).is_ok() && unsafe { SetConsoleCtrlHandler(on_event, 1) } == 0 {
        return Err(std::io::Error::last_os_error());
    }
    Ok(())
}

/// Each of these may be called from a signal handler.
#[cfg(unix)]
pub(crate) mod signal {
    use std::ffi::c_int;
    use std::{mem, ptr};

    /// What a signal does. Only the default and a handler can be made, so any is safe to set.
    #[derive(Clone, Copy, PartialEq)]
    pub struct Disposition(libc::sighandler_t);

    impl Disposition {
        pub const DEFAULT: Self = Self(libc::SIG_DFL);

        /// `handler` must do only what is safe in one.
        pub fn handler(handler: extern "C" fn(c_int)) -> Self {
            Self(handler as libc::sighandler_t)
        }
    }

    pub fn has_disposition(signal: c_int, disposition: Disposition) -> bool {
        // SAFETY: all zeros are a valid `sigaction`, and without a new one the call only reads.
        unsafe {
            let mut old: libc::sigaction = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut old) == 0 && old.sa_sigaction == disposition.0
        }
    }

    pub fn set_disposition(signal: c_int, disposition: Disposition) {
        // SAFETY: all zeros are a valid `sigaction`. Without `SA_SIGINFO`, a handler takes one int.
        unsafe {
            let mut new: libc::sigaction = mem::zeroed();
            new.sa_sigaction = disposition.0;
            new.sa_flags = libc::SA_RESTART as _;
            libc::sigaction(signal, &new, ptr::null_mut());
        }
    }

    pub fn write_a_byte(pipe: c_int) -> bool {
        // SAFETY: the byte outlives the call, which fails if the descriptor is not open.
        unsafe { libc::write(pipe, [0u8].as_ptr().cast(), 1) == 1 }
    }

    /// Ends the process as `signal` does by default. The first process of a container cannot die
    /// of it, and exits with the status that a shell would show.
    pub fn die_of(signal: c_int) -> ! {
        set_disposition(signal, Disposition::DEFAULT);
        // SAFETY: the set is initialised before use, and outlives the calls.
        unsafe {
            let mut set = mem::zeroed();
            libc::sigemptyset(&mut set);
            libc::sigaddset(&mut set, signal);
            libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
            libc::raise(signal);
            libc::_exit(128 + signal)
        }
    }

    /// The signals that a thread blocks.
    #[derive(Clone, Copy)]
    pub struct Mask(libc::sigset_t);

    /// The thread gets this mask back when it is dropped.
    pub struct Replaced(pub Mask);

    impl Mask {
        /// All but those of a fault or a profiler, which are about the thread itself.
        pub fn all() -> Self {
            use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPROF, SIGSEGV, SIGSYS, SIGTRAP};
            // SAFETY: all zeros are a valid set, which outlives the calls.
            unsafe {
                let mut all = mem::zeroed();
                libc::sigfillset(&mut all);
                for own in [SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPROF, SIGSEGV, SIGSYS, SIGTRAP] {
                    libc::sigdelset(&mut all, own);
                }
                Self(all)
            }
        }

        /// With the signals that have come and wait for a thread to take them.
        pub fn and_pending(mut self) -> Self {
            // SAFETY: all zeros are a valid set, and both outlive the calls. These refuse a number
            // that is no signal's.
            unsafe {
                let mut pending = mem::zeroed();
                libc::sigpending(&mut pending);
                for signal in (1..=64).filter(|&signal| libc::sigismember(&pending, signal) == 1) {
                    libc::sigaddset(&mut self.0, signal);
                }
            }
            self
        }

        /// Makes it this thread's, and that of any thread or program that this one starts meanwhile.
        pub fn put_on(self) -> Replaced {
            Replaced(self.swap())
        }

        fn swap(self) -> Self {
            // SAFETY: all zeros are a valid set, and both outlive the call.
            unsafe {
                let mut old = mem::zeroed();
                libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, &mut old);
                Self(old)
            }
        }
    }

    impl Drop for Replaced {
        fn drop(&mut self) {
            self.0.swap();
        }
    }
}
