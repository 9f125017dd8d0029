//! What `mlog` reads: encodings, wrappers, formats, times, traces and a device's messages.

#![no_main]

#[allow(dead_code)] // The commands use parts of it that reading does not.
#[path = "../../../std-adapter/src/bin/mlog/read/mod.rs"]
mod read;

use jiff::tz::TimeZone;
use master_log_core::adapter::LINE_START;
use read::{Event, Options, Reader};

const ROOM: usize = 400;

fn options(choice: u8) -> Options {
    let encoding = ["", "gbk", "utf-16be", "iso-2022-jp"][usize::from(choice >> 3 & 3)];
    Options {
        is_verbatim: choice & 1 != 0,
        joins: choice & 2 == 0,
        redraws: choice & 4 != 0,
        encoding: read::decode::named(encoding),
        zone: TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap(),
        clock: || jiff::Timestamp::constant(1_800_000_000, 0),
        room: ROOM,
    }
}

/// The backend can read it, and a spool can keep it on a line.
fn check_json(json: &str) {
    assert!(!json.bytes().any(|byte| byte < b' '), "{json}");
    serde_json::from_str::<serde_json::Value>(json).unwrap();
}

fn events(bytes: &[u8], size: usize, options: &Options) -> Vec<String> {
    let mut reader = Reader::new(options.clone(), Some(("stream", "stdout".to_owned())));
    let mut found = Vec::new();
    let emit = &mut |event: Event| {
        match &event {
            Event::Relayed(relayed) => check_json(&relayed.json),
            Event::BadMessage => {}
            Event::Record(record) => {
                assert!(record.size() <= ROOM, "{record:?}");
                assert!(options.is_verbatim || !record.body.contains('\x1b'));
                record.fields.values().for_each(|value| check_json(value.get()));
            }
        }
        found.push(format!("{event:?}"));
    };
    bytes.chunks(size).for_each(|chunk| reader.push(chunk, emit));
    reader.finish(false, emit);
    found
}

/// Joining moves lines into other events, and loses none.
fn check_joining(bytes: &[u8], options: &Options) {
    let text = |joins| {
        let options = Options { joins, is_verbatim: true, room: 1 << 20, ..options.clone() };
        let (mut reader, mut text) = (Reader::new(options, None), String::new());
        let emit = &mut |event| {
            if let Event::Record(record) = event {
                text.extend(record.body.split('\n'));
            }
        };
        reader.push(bytes, emit);
        reader.finish(false, emit);
        text
    };
    assert_eq!(text(true), text(false));
}

/// A reader that resumes where another says gives the text that the other had yet to give.
fn check_resuming(bytes: &[u8], options: &Options) {
    // Other encodings can be detected otherwise from a part, or have a state that spans lines.
    let text = String::from_utf8_lossy(bytes).replace('\0', "");
    let bytes = ["first line\n", &text].concat().into_bytes();
    let options = Options { is_verbatim: true, encoding: None, room: 1 << 20, ..options.clone() };
    let read = |cut: usize| {
        let mut text = String::new();
        let emit = &mut |event| {
            if let Event::Record(record) = event {
                text.extend(record.body.split('\n'));
            }
        };
        let mut first = Reader::new(options.clone(), None);
        first.push(&bytes[..cut], emit);
        let mut second = Reader::new(options.clone(), None);
        second.resume(&bytes, first.resume_at());
        second.push(&bytes[first.resume_at() as usize..], emit);
        second.finish(false, emit);
        text
    };
    assert_eq!(read(bytes.len() * 2 / 3), read(0));
}

/// `bytes` as the line of a compact message. A fuzzer would never find the checksum by itself.
fn as_message(bytes: &[u8]) -> Vec<u8> {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let sealed = [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    let digits = sealed.chunks(3).flat_map(|chunk| {
        let bits = (0..3).fold(0, |bits, at| bits << 8 | usize::from(*chunk.get(at).unwrap_or(&0)));
        (0..=chunk.len()).map(move |at| DIGITS[bits >> (18 - 6 * at) & 63])
    });
    LINE_START.bytes().chain(digits).collect()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, bytes @ ..] = input else { return };
    let options = options(*choice);
    assert_eq!(events(bytes, 4096, &options), events(bytes, 1, &options));
    check_joining(bytes, &options);
    check_resuming(bytes, &options);
    events(&as_message(bytes), 4096, &options);
    let _ = (read::binary::by_signature(bytes), read::binary::looks_binary(bytes));
    let _ = read::decode::named(&String::from_utf8_lossy(bytes));
});
