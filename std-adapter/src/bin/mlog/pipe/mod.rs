//! `mlog pipe`.
//!
//! One thread reads and one turns lines into events. Either can block without end, on a silent
//! input or a full queue, so the main thread only watches, and is free to act on a signal.

mod colour;
mod events;
mod json;
mod level;
mod time;

use crate::arguments::Pipe;
use crate::lines::Lines;
use crate::settings::Settings;
use crate::{Outcome, note};
use events::{Counts, Events};
use master_log_client::internal::{self, Flushed};
use master_log_client::{Loss, MasterLogClient, MasterLogError};
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

/// After this long without input, a line stops waiting for indented ones.
const QUIET: Duration = Duration::from_millis(300);
/// After a signal, how long the lines that were read get to reach the queue.
const GRACE: Duration = Duration::from_secs(2);

enum Input {
    Bytes(Vec<u8>),
    End(io::Result<()>),
}

enum News {
    Signal,
    /// Every line that was read has been logged.
    Done(io::Result<()>),
}

pub fn run(settings: Settings, Pipe { file, tee, join, wait, labels }: Pipe) -> Outcome {
    let config = labels.add_to(settings.config).async_mode(true).drop_oldest(false);
    let client = MasterLogClient::new(config.drop_when_full(false).queue_timeout(Duration::MAX));
    if let Err(error) = client.try_flush(Duration::ZERO)
        && !matches!(error, MasterLogError::Timeout(_))
    {
        return Err(error.to_string());
    }
    let (input, size, is_terminal): (Box<dyn Read + Send>, _, _) =
        match file.filter(|path| path.as_os_str() != "-") {
            Some(path) => {
                let file =
                    File::open(&path).map_err(|error| format!("cannot open {path:?}: {error}"))?;
                let size =
                    file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len());
                let is_terminal = file.is_terminal();
                (Box::new(file), size, is_terminal)
            }
            None => (Box::new(io::stdin()), None, io::stdin().is_terminal()),
        };

    let (tell, news) = mpsc::channel();
    let (chunks, incoming) = mpsc::sync_channel(2);
    let (signal, counts) = (tell.clone(), Arc::new(Counts::default()));
    ctrlc::set_handler(move || _ = signal.send(News::Signal)).map_err(|error| error.to_string())?;
    let events = Events::new(client.clone(), labels, join, counts.clone());
    let (reader_chunks, reader_counts) = (chunks.clone(), counts.clone());
    std::thread::spawn(move || read(input, is_terminal, tee, &reader_chunks, &reader_counts));
    std::thread::spawn(move || tell.send(News::Done(ship(&incoming, events))));

    let size = size.filter(|_| io::stderr().is_terminal() && !(tee && io::stdout().is_terminal()));
    let input_result = watch(&news, chunks, size, &counts);
    let flushed = finish(&client, wait, &news);
    summarize(&client, &counts, flushed).and(input_result)
}

fn read(
    mut input: impl Read,
    is_terminal: bool,
    mut tee: bool,
    chunks: &SyncSender<Input>,
    counts: &Counts,
) {
    let mut buffer = vec![0; 64 << 10];
    let result = loop {
        let bytes = match input.read(&mut buffer) {
            Ok(0) => break Ok(()),
            Ok(len) => &buffer[..len],
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            // That is how a serial line says that it has hung up.
            Err(_) if is_terminal => break Ok(()),
            Err(error) => break Err(error),
        };
        counts.bytes.fetch_add(bytes.len() as u64, Relaxed);
        if chunks.send(Input::Bytes(bytes.to_vec())).is_err() {
            return;
        }
        // Shipping goes on when nobody reads the copy any more.
        tee = tee && io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()).is_ok();
    };
    let _ = chunks.send(Input::End(result));
}

fn ship(incoming: &Receiver<Input>, mut events: Events) -> io::Result<()> {
    let mut lines = Lines::new(events.max_line_bytes());
    let result = loop {
        let input = if events.is_joining() {
            incoming.recv_timeout(QUIET)
        } else {
            incoming.recv().map_err(Into::into)
        };
        match input {
            Ok(Input::Bytes(bytes)) => {
                lines.push(&bytes, &mut |line, is_cut| events.line(line, is_cut))
            }
            Ok(Input::End(result)) => break result,
            Err(RecvTimeoutError::Timeout) => events.end_joining(),
            Err(RecvTimeoutError::Disconnected) => break Ok(()),
        }
    };
    lines.finish(&mut |line, is_cut| events.line(line, is_cut));
    events.end_joining();
    result
}

/// Waits for the end of the input or a signal. With a `size`, it shows the progress.
fn watch(
    news: &Receiver<News>,
    chunks: SyncSender<Input>,
    size: Option<u64>,
    counts: &Counts,
) -> Outcome {
    let first = loop {
        let Some(size) = size else { break news.recv().ok() };
        let percent = (counts.bytes.load(Relaxed) * 100).checked_div(size).unwrap_or(100).min(100);
        let _ = write!(io::stderr(), "\rmlog: {percent:3}%, {} lines", counts.lines.load(Relaxed));
        let next = news.recv_timeout(Duration::from_millis(200));
        if !matches!(next, Err(RecvTimeoutError::Timeout)) {
            let _ = write!(io::stderr(), "\r\x1b[K");
            break next.ok();
        }
    };
    let last = match first {
        Some(News::Signal) => {
            // Ctrl-C also stops the program that writes to us, whose last words are worth a moment.
            news.recv_timeout(QUIET).ok().or_else(|| {
                std::thread::spawn(move || chunks.send(Input::End(Ok(()))));
                news.recv_timeout(GRACE).ok()
            })
        }
        other => other,
    };
    match last {
        Some(News::Done(result)) => {
            result.map_err(|error| format!("cannot read the input: {error}"))
        }
        _ => Err("stopped with lines that were read and found no room in the queue".to_owned()),
    }
}

/// Flushes for as long as that gets somewhere, and returns the last flush.
fn finish(client: &MasterLogClient, wait: Duration, news: &Receiver<News>) -> Flushed {
    let mut last_progress = Instant::now();
    loop {
        let pending = client.stats().pending;
        let flushed =
            internal::flush(client, wait.saturating_sub(last_progress.elapsed()).min(GRACE));
        if client.stats().pending < pending {
            last_progress = Instant::now();
        } else if flushed.is_safe {
            return flushed;
        }
        let is_hopeless =
            flushed.result.status_code == Some(401) || last_progress.elapsed() >= wait;
        if client.stats().pending == 0 || is_hopeless || matches!(news.try_recv(), Ok(News::Signal))
        {
            return flushed;
        }
    }
}

fn summarize(client: &MasterLogClient, counts: &Counts, flushed: Flushed) -> Outcome {
    // This lets go of the spool. The thread that logs may still hold a clone, so nothing is dropped.
    client.shutdown(Duration::ZERO);
    std::mem::forget(client.clone());
    let stats = client.stats();
    let (spooled, stuck) = if flushed.is_safe { (stats.pending, 0) } else { (0, stats.pending) };
    let lost = stats.lost() + stats.turned_away() + stuck;
    let (lines, cut, filtered) = (&counts.lines, &counts.cut, &counts.filtered);
    note(format_args!(
        "{lines:?} lines, {} delivered, {spooled} spooled, {lost} lost, {cut:?} cut, {filtered:?} filtered",
        stats.delivered
    ));
    // Damage in a spool is an earlier run's.
    if lost == stats.count(Loss::Damaged) {
        return Ok(());
    }
    Err(flushed.result.error.unwrap_or("not every event was delivered".to_owned()))
}
