//! A plain defmt stream into lines of JSON, which are then read like any others.
//!
//! The same serial line may carry text: a bootloader's, or a device's batches and messages. That is
//! passed on as it is.

use super::image::{Decoded, Image};
use super::shape::Fault;
use crate::terminal::note;
use defmt_decoder::Encoding;
use memchr::memmem;
use serde_json::{Value, json};
use std::sync::Arc;

const MAX_RAW_FRAME_BYTES: usize = 64 << 10;
/// As much as a device's batch may have.
const MAX_HELD_BYTES: usize = 1 << 20;
/// What starts a device's message, and its batch.
const MARKS: [&str; 2] = [master_log_core::adapter::LINE_START, r#"{"logs":["#];
/// Bytes that cannot be decoded are sent this many to an event.
const BYTES_AN_EVENT: usize = 4096;

#[derive(Clone)]
pub struct Stream {
    /// A stream names no build, so there is none unless there was just one to choose from.
    image: Option<Arc<Image>>,
    /// What may be the start of a frame.
    held: Vec<u8>,
    /// Where the last line of that starts.
    line_start: usize,
    lines: Vec<u8>,
    mode: Mode,
    has_warned: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// There has been no frame yet, so text need not wait to see if it is part of one.
    Text,
    /// A zero ends each frame.
    Framed,
    /// Nothing stands between the frames.
    Raw,
    /// After damage to a raw stream, no frame's start is known.
    Lost,
}

impl Stream {
    pub(super) fn new(image: Option<Arc<Image>>) -> Self {
        let is_raw =
            |image: &Image| image.table.encoding() == Encoding::Raw && !image.has_our_logger;
        let mode = if image.as_deref().is_some_and(is_raw) { Mode::Raw } else { Mode::Text };
        Self { image, held: Vec::new(), line_start: 0, lines: Vec::new(), mode, has_warned: false }
    }

    /// The lines that these bytes complete.
    pub fn push(&mut self, bytes: &[u8]) -> Vec<u8> {
        match self.mode {
            Mode::Text | Mode::Framed => self.push_framed(bytes),
            Mode::Raw => self.push_raw(bytes),
            Mode::Lost => self.write_bytes(bytes, Fault::Damaged),
        }
        std::mem::take(&mut self.lines)
    }

    /// The last lines.
    pub fn finish(mut self) -> Vec<u8> {
        self.release(Fault::CutShort);
        self.lines
    }

    fn push_framed(&mut self, bytes: &[u8]) {
        for piece in bytes.split_inclusive(|&byte| byte == 0 || byte == b'\n') {
            self.held.extend_from_slice(piece);
            if self.held.pop_if(|byte| *byte == 0).is_some() {
                self.end_frame();
            } else if piece.ends_with(b"\n") {
                self.end_line();
            }
            if self.held.len() > MAX_HELD_BYTES {
                self.release(Fault::Damaged);
            }
        }
    }

    fn end_frame(&mut self) {
        match self.decode_held() {
            Ok(decoded) => {
                self.take_held();
                self.mode = Mode::Framed;
                self.write_frame(decoded);
            }
            Err(fault) => self.release(fault),
        }
    }

    fn image(&self) -> Result<&Image, Fault> {
        self.image.as_deref().ok_or(Fault::NoImage)
    }

    fn decode_held(&self) -> Result<Decoded, Fault> {
        let image = self.image()?;
        let bytes = rzcobs::decode(&self.held).map_err(|_| Fault::Damaged)?;
        let (frame, padding) = bytes.split_at(image.measure(&bytes)?);
        if padding.iter().any(|&byte| byte != 0) {
            return Err(Fault::Damaged);
        }
        image.decode_whole(frame)
    }

    /// A frame can hold a line end too, so it takes more than that to show that this is text.
    fn end_line(&mut self) {
        let line = &self.held[self.line_start..];
        let is_marked = MARKS.iter().any(|mark| memmem::find(line, mark.as_bytes()).is_some());
        // One byte and a line end may well be the index of a first frame.
        let is_early_text = self.mode == Mode::Text && line.len() > 2 && is_text(line);
        self.line_start = self.held.len();
        if is_marked || is_early_text {
            let text = self.take_held();
            self.lines.extend(text);
        }
    }

    fn push_raw(&mut self, bytes: &[u8]) {
        let mut bytes = &[&self.take_held(), bytes].concat()[..];
        while !bytes.is_empty() {
            match self.image().and_then(|image| image.measure(bytes)) {
                Ok(len) => {
                    let (frame, rest) = bytes.split_at(len);
                    match self.image().and_then(|image| image.decode_whole(frame)) {
                        Ok(decoded) => self.write_frame(decoded),
                        Err(fault) => self.write_bytes(frame, fault),
                    }
                    bytes = rest;
                }
                Err(Fault::CutShort) if bytes.len() <= MAX_RAW_FRAME_BYTES => {
                    self.held = bytes.to_vec();
                    return;
                }
                Err(fault) => {
                    self.write_bytes(bytes, fault);
                    note(
                        "defmt's raw encoding cannot recover from that, so nothing more is decoded",
                    );
                    self.mode = Mode::Lost;
                    return;
                }
            }
        }
    }

    fn take_held(&mut self) -> Vec<u8> {
        self.line_start = 0;
        std::mem::take(&mut self.held)
    }

    /// Passes on what is held and is no frame.
    fn release(&mut self, fault: Fault) {
        let held = self.take_held();
        // A damaged frame is short, and may happen to be printable. Among frames, text has a line end.
        if is_text(&held) && (self.mode == Mode::Text || held.ends_with(b"\n")) {
            self.lines.extend(held);
        } else {
            self.write_bytes(&held, fault);
        }
    }

    fn write_frame(&mut self, Decoded { message, severity, source, timestamp }: Decoded) {
        let mut line = json!({ "message": message, "source": source });
        if let Some(severity) = severity {
            line["level"] = severity.into();
        }
        if let Some(build) = self.image.as_ref().and_then(|image| image.build) {
            line["defmt"]["build"] = format!("{build:016x}").into();
        }
        if let Some(timestamp) = timestamp {
            line["defmt"]["timestamp"] = timestamp.into();
        }
        self.write_line(&line);
    }

    fn write_bytes(&mut self, bytes: &[u8], fault: Fault) {
        for bytes in bytes.chunks(BYTES_AN_EVENT) {
            if !std::mem::replace(&mut self.has_warned, true) {
                let advice = match fault {
                    Fault::NoImage => "Give --elf the one image that the device runs",
                    _ => "Check the line, and that the device runs this image",
                };
                note(format_args!(
                    "a defmt frame {fault}; such frames are sent as bytes. {advice}"
                ));
            }
            let hex = String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
            let message = format!("A defmt frame {fault}");
            self.write_line(
                &json!({ "level": "warn", "message": message, "defmt": { "bytes": hex } }),
            );
        }
    }

    fn write_line(&mut self, line: &Value) {
        // Text may have stopped in the middle of a line, and an empty one does no harm.
        self.lines.extend(format!("\n{line}\n").bytes());
    }
}

fn is_text(bytes: &[u8]) -> bool {
    let is_binary = |c: char| c.is_control() && !matches!(c, '\t' | '\n' | '\r' | '\x1b');
    str::from_utf8(bytes).is_ok_and(|text| !text.contains(is_binary))
}
