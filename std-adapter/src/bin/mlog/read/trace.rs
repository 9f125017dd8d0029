//! What the lines of a stack trace look like, in Python, Java, Node, Rust, Go and PHP.

/// How far a trace has come.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trace {
    /// Python has announced a traceback.
    PythonAnnounced,
    /// The line with the exception is still to come.
    PythonFrames,
    PythonRaised,
    /// Node has shown the source, and what was thrown is next.
    NodeThrowing,
    /// Java's and Node's `at ...` lines.
    Frames,
    /// The message is next.
    RustPanicking,
    RustMessage,
    RustBacktrace,
    /// The list under `Caused by:`, as anyhow and Cargo print it.
    RustCauses,
    Go,
    /// Functions without their arguments, as zap and pkg/errors print them.
    GoFunctions,
    Php,
    Over,
}
use Trace::*;

/// A line that starts a trace only if the right lines follow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hint {
    /// `java.io.IOException: text`, or `TypeError: text`.
    Exception,
    /// `/app/main.js:12`, before a line of source and a caret.
    NodeSource,
    /// `File "main.py", line 12`, before a syntax error.
    PythonSource,
    /// `panic: text`.
    GoPanic,
    /// `main.run`, before its place in the source.
    GoFunction,
}

pub fn is_indented(line: &str) -> bool {
    line.starts_with([' ', '\t'])
}

fn starts_with_any(line: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| line.starts_with(start))
}

impl Trace {
    /// The trace that `line` surely starts.
    pub fn start(line: &str) -> Option<Self> {
        let line = line.trim_ascii_end();
        Some(match line {
            _ if line.starts_with("Traceback (most recent call last):") => PythonFrames,
            _ if line.starts_with("  + Exception Group Traceback") => PythonRaised,
            _ if line.starts_with("Exception in thread \"") => Frames,
            _ if line.starts_with("Exception in thread ") && line.ends_with(':') => PythonAnnounced,
            _ if line.starts_with("Exception ignored in") => PythonAnnounced,
            _ if line.starts_with("thread '") && line.contains(" panicked at ") => {
                if line.ends_with(':') { RustPanicking } else { RustMessage }
            }
            "Caused by:" => RustCauses,
            "[stacktrace]" | "Stack trace:" => Php,
            _ if is_goroutine(line) => Go,
            _ => return None,
        })
    }

    /// Where the trace is after `line`, if that goes on with it.
    pub fn next(self, line: &str) -> Option<Self> {
        let line = line.trim_ascii_end();
        self.resume(line).or_else(|| match self {
            PythonAnnounced => {
                Self::start(line).filter(|to| matches!(to, PythonFrames | PythonRaised))
            }
            NodeThrowing => Some(Frames),
            RustPanicking => Some(RustMessage),
            Over => None,
            _ if is_indented(line) => Some(self),
            PythonFrames => exception_name(line).map(|_| PythonRaised),
            Frames if line.starts_with("Node.js v") => Some(Over),
            Frames => (line == "}"
                || starts_with_any(line, &["Caused by: ", "(Use `node ", "--- End of "]))
            .then_some(Frames),
            RustBacktrace => line.starts_with("note: Some details are omitted").then_some(Over),
            Go if line.starts_with("exit status ") => Some(Over),
            Go => is_go(line).then_some(Go),
            GoFunctions => is_go_function(line).then_some(GoFunctions),
            RustCauses => {
                matches!(line, "Caused by:" | "Location:" | "Stack backtrace:").then_some(self)
            }
            Php if line.starts_with("\"}") => Some(Over),
            Php => is_php(line).then_some(Php),
            PythonRaised | RustMessage => None,
        })
    }

    /// Whether the message of an exception may go on, in lines that look like any others.
    pub fn is_in_message(self) -> bool {
        matches!(self, PythonRaised | Frames | RustMessage)
    }

    /// Where the trace is after `line`, if that shows the lines before it to be such a message.
    pub fn resume(self, line: &str) -> Option<Self> {
        const CHAINS: [&str; 2] =
            ["During handling of the above exception", "The above exception was the direct cause"];
        match self {
            PythonRaised if starts_with_any(line, &CHAINS) => Some(PythonAnnounced),
            Frames if is_frame(line) => Some(Frames),
            RustMessage if line.starts_with("note: run with `RUST_BACKTRACE") => Some(Over),
            RustMessage if line == "stack backtrace:" => Some(RustBacktrace),
            _ => None,
        }
    }
}

impl Hint {
    pub fn of(line: &str) -> Option<Self> {
        const ENDINGS: [&str; 5] = ["Error", "Exception", "Throwable", "Failure", "Fault"];
        let line = line.trim_ascii_end();
        let is_exception = |name: &str| {
            let has_package = name.matches('.').count() >= 2
                && name
                    .rsplit('.')
                    .next()
                    .is_some_and(|class| class.starts_with(char::is_uppercase));
            has_package || ENDINGS.iter().any(|ending| name.ends_with(ending))
        };
        let thrown =
            ["Uncaught ", "Unhandled exception. "].iter().find_map(|s| line.strip_prefix(s));
        Some(match line {
            _ if starts_with_any(line, &["panic: ", "fatal error: "]) => Self::GoPanic,
            _ if line.starts_with("  File \"") => Self::PythonSource,
            _ if is_node_source(line) => Self::NodeSource,
            _ if exception_name(thrown.unwrap_or(line)).is_some_and(is_exception) => {
                Self::Exception
            }
            _ if is_go_function(line) => Self::GoFunction,
            _ => return None,
        })
    }

    /// The trace that it has started, if `line` bears it out.
    pub fn confirmed_by(self, line: &str) -> Option<Trace> {
        const SYNTAX: [&str; 3] = ["SyntaxError:", "IndentationError:", "TabError:"];
        let line = line.trim_ascii_end();
        match self {
            Self::Exception if is_frame(line) => Some(Frames),
            Self::Exception | Self::GoFunction => is_go_source(line).then_some(GoFunctions),
            Self::NodeSource => line.trim().bytes().all(|b| b == b'^').then_some(NodeThrowing),
            Self::PythonSource => starts_with_any(line, &SYNTAX).then_some(PythonRaised),
            Self::GoPanic => is_goroutine(line).then_some(Go),
        }
    }
}

/// The `a.B` of `a.B`, `a.B: text` or `a.B [CODE]: text`. A name in capitals is a level.
fn exception_name(line: &str) -> Option<&str> {
    let len = line.find(|c: char| !c.is_alphanumeric() && !"._$<>".contains(c));
    let (name, rest) = line.split_at(len.unwrap_or(line.len()));
    let has_code = rest.starts_with(" [") && rest.contains("]: ");
    let is_whole = rest.is_empty() || rest == ":" || rest.starts_with(": ") || has_code;
    (is_whole && name.contains(char::is_lowercase)).then_some(name)
}

/// `at a.B.run(B.java:7)`, `at run (/app/main.js:7:1)` or `at /app/main.js:7:1`, indented.
pub fn is_frame(line: &str) -> bool {
    let Some(place) = line.trim_start().strip_prefix("at ").filter(|_| is_indented(line)) else {
        return false;
    };
    let is_call = place.split_once('(').is_some_and(|(n, _)| n.contains('.') && !n.contains(' '));
    let position = place.trim_end_matches([')', '{', ' ']).rsplit_once(':');
    let has_position = position.is_some_and(|(file, number)| {
        is_number(number) && (file.contains(['.', '/', '\\', '[']) || file.contains("node:"))
    });
    is_call || has_position || place.ends_with("(<anonymous>)")
}

fn is_node_source(line: &str) -> bool {
    const ENDINGS: [&str; 6] = [".js", ".mjs", ".cjs", ".ts", "[eval]", "[stdin]"];
    let file = line.trim_end_matches(|c: char| c.is_ascii_digit());
    file.strip_suffix(':').filter(|_| file.len() < line.len()).is_some_and(|file| {
        file.starts_with("node:") || ENDINGS.iter().any(|ending| file.ends_with(ending))
    })
}

fn is_goroutine(line: &str) -> bool {
    let number = line.strip_prefix("goroutine ").and_then(|rest| rest.split(' ').next());
    number.is_some_and(is_number) && line.ends_with("]:")
}

/// A call such as `main.(*T).run(0x1, {0x2})`, or another line of Go's runtime.
fn is_go(line: &str) -> bool {
    let is_call = line.ends_with(')')
        && line.split_once('(').is_some_and(|(name, _)| !name.is_empty() && !name.contains(' '));
    is_call || is_goroutine(line) || starts_with_any(line, &["created by ", "...", "[originating "])
}

fn is_go_function(line: &str) -> bool {
    line.starts_with(char::is_alphabetic)
        && !line.contains([' ', '\t', '"', ':'])
        && line.trim_end_matches('.').contains('.')
}

/// `/app/main.go:41`, after a tab.
fn is_go_source(line: &str) -> bool {
    line.starts_with('\t') && line.rsplit_once(".go:").is_some_and(|(_, number)| is_number(number))
}

/// `#0 /app/index.php(5): run()`, or what leads to the next exception of a chain.
fn is_php(line: &str) -> bool {
    let number = line.strip_prefix('#').and_then(|rest| rest.split(' ').next());
    number.is_some_and(is_number)
        || Trace::start(line) == Some(Php)
        || line.starts_with("[previous exception] ")
        || line.starts_with("Next ") && line.contains(".php:")
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
