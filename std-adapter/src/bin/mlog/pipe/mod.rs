//! `mlog pipe`.
//!
//! One thread reads and one turns lines into events. Either can block without end, on a silent
//! input or a full queue, so the main thread only watches, and is free to act on a signal.

mod feed;

use crate::arguments::{Connection, Pipe};
use crate::defmt::Decoder;
use crate::failure::Failure;
use crate::os;
use crate::ship::destination::Destination;
use crate::ship::{self, Piece, Shipper};
use crate::terminal::note;
use feed::{Feed, Progress};
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::Builder;
use std::time::Duration;

/// Ctrl-C also stops the program that writes to us, whose last words are worth this wait.
const LAST_WORDS: Duration = Duration::from_millis(300);
/// After that, how long the lines that were read get to reach the queue.
const GRACE: Duration = Duration::from_secs(2);
const REDRAW: Duration = Duration::from_millis(200);

enum News {
    Signal,
    /// Every line that was read has been logged.
    Shipped,
}

pub fn run(
    connection: &Connection,
    Pipe { mut files, elf, shipping }: Pipe,
) -> Result<(), Failure> {
    if files.is_empty() {
        files.push("-".into());
    }
    let prints = shipping.tee || shipping.common.dry_run;
    let shows_progress = io::stderr().is_terminal() && !(prints && io::stdout().is_terminal());
    let size = total_size(&files).filter(|_| shows_progress);
    let progress = Arc::new(Progress::default());
    let decoder = elf.as_deref().map(Decoder::open).transpose();
    let stream = decoder.iter().flatten().next().map(Decoder::stream);
    let feed = Feed::new(files, &shipping, stream, progress.clone());

    let destination =
        Destination::open(connection, &shipping.common, |config, _| ship::waiting(config));
    let shipper = decoder.and_then(|decoder| {
        Ok(Shipper::new(destination?, &shipping, false)?.decoding_with(decoder))
    });
    let shipper = match shipper {
        Ok(shipper) => Arc::new(shipper),
        // Leaving now would kill the program that writes to us.
        Err(failure) if shipping.tee => {
            failure.tell(connection);
            feed.run(None);
            return progress.outcome().and(Err(Failure::OnlyCopied));
        }
        Err(failure) => return Err(failure),
    };

    let (news, pieces) = start(feed, shipper.clone()).map_err(Failure::System)?;
    let stopped = match watch(&news, size, &progress, &shipper) {
        Some(News::Signal) => stop(&news, pieces, &progress),
        _ => Ok(()),
    };
    let flushed = shipper.stop(true, &mut || news.try_iter().any(|n| matches!(n, News::Signal)));
    let summary = shipper.summary(flushed, false);
    note(summary.text);
    let mut failures =
        [progress.outcome(), stopped, summary.outcome].into_iter().filter_map(Result::err);
    let last = failures.next_back();
    failures.for_each(note);
    last.map_or(Ok(()), Err)
}

fn total_size(files: &[PathBuf]) -> Option<u64> {
    let size =
        |path: &PathBuf| path.metadata().ok().filter(|about| about.is_file()).map(|a| a.len());
    files.iter().map(size).sum()
}

fn start(feed: Feed, shipper: Arc<Shipper>) -> io::Result<(Receiver<News>, SyncSender<Piece>)> {
    let ((tell, news), (pieces, incoming)) = (mpsc::channel(), ship::channel());
    let (signal, for_stop) = (tell.clone(), pieces.clone());
    os::on_stop(move || _ = signal.send(News::Signal))?;
    Builder::new().spawn(move || feed.run(Some(&pieces)))?;
    Builder::new().spawn(move || {
        shipper.ship(&incoming);
        tell.send(News::Shipped)
    })?;
    Ok((news, for_stop))
}

/// Waits for the end of the input or a signal. With a `size`, it shows the progress.
fn watch(
    news: &Receiver<News>,
    size: Option<u64>,
    progress: &Progress,
    shipper: &Shipper,
) -> Option<News> {
    let Some(size) = size else { return news.recv().ok() };
    loop {
        let percent = (progress.bytes() * 100).checked_div(size).unwrap_or(100).min(100);
        let _ = write!(io::stderr(), "\rmlog: {percent:3}%, {} lines", shipper.lines());
        let next = news.recv_timeout(REDRAW);
        if !matches!(next, Err(RecvTimeoutError::Timeout)) {
            let _ = write!(io::stderr(), "\r\x1b[K");
            return next.ok();
        }
    }
}

/// Ends the reading after a signal. That is a success only if the input had nothing more to give.
fn stop(
    news: &Receiver<News>,
    pieces: SyncSender<Piece>,
    progress: &Progress,
) -> Result<(), Failure> {
    if let Ok(News::Shipped) = news.recv_timeout(LAST_WORDS) {
        return Ok(());
    }
    let broke_off = !progress.stop();
    Builder::new()
        .spawn(move || pieces.send(Piece::Last { broke_off }))
        .map_err(Failure::System)?;
    match news.recv_timeout(GRACE) {
        Ok(News::Shipped) if broke_off => Err(Failure::Interrupted),
        Ok(News::Shipped) => Ok(()),
        _ => Err(Failure::NoRoom),
    }
}
