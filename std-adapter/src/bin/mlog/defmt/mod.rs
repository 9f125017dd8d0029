//! `--elf`: defmt's frames into text, with the tables in a firmware's images.
//!
//! A frame comes in an event of a device, which names its build, or in a plain [`stream`], which
//! does not. [`images`] finds the [`image`] of a build, and that decodes a frame once [`shape`] has
//! found it harmless. What cannot be decoded is sent with its bytes.

mod image;
mod images;
mod shape;
mod stream;

pub use stream::Stream;

use crate::failure::Failure;
use crate::read::record::cut;
use crate::terminal::note;
use image::Decoded;
use images::Images;
use serde_json::Value;
use std::collections::HashSet;
use std::path::Path;

/// Noise could name any number of builds, so only this many get a warning.
const MAX_WARNINGS: usize = 1000;
const TITLE_CHARS: usize = 120;

/// Decodes the frames in the events of devices.
pub struct Decoder {
    images: Images,
    warnings: HashSet<String>,
}

impl Decoder {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        Ok(Self { images: Images::open(path)?, warnings: HashSet::new() })
    }

    /// A reader for one input, which may be a plain stream.
    pub fn stream(&self) -> Stream {
        Stream::new(self.images.only())
    }

    /// What `event` says, if it holds a frame that can be decoded. Its JSON fits in `room`.
    pub fn decode(&mut self, event: &Value, room: usize) -> Option<Value> {
        let opaque = &event["metadata"]["defmt"];
        let build = opaque["build"].as_str()?;
        let build = u64::from_be_bytes(unhex(build)?.try_into().ok()?);
        let frame = unhex(opaque["frame"].as_str()?)?;

        let decoded = self.images.find(build).and_then(|image| {
            let decoded = image.decode_whole(&frame);
            decoded.map_err(|fault| format!("a frame {fault}"))
        });
        match decoded {
            Ok(decoded) => Some(rewrite(event.clone(), decoded, room)),
            Err(why) => {
                self.warn(format!("build {build:016x}: {why}; such frames are sent as bytes"));
                None
            }
        }
    }

    fn warn(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
            note(&warning);
            self.warnings.insert(warning);
        }
    }
}

/// Puts the text in place of the bytes. The device's name, `seq` and time stay.
fn rewrite(mut event: Value, decoded: Decoded, room: usize) -> Value {
    let Decoded { mut message, severity, source, timestamp } = decoded;
    if let Some(line) = message.trim().lines().next() {
        event["title"] = String::from_iter(line.chars().take(TITLE_CHARS)).into();
    }
    if let Some(severity) = severity {
        event["severity"] = severity.into();
    }
    event["metadata"]["source"] = source;
    if let Some(opaque) = event["metadata"]["defmt"].as_object_mut() {
        opaque.remove("frame");
        opaque.extend(timestamp.map(|timestamp| ("timestamp".to_owned(), timestamp.into())));
    }
    event["body"] = message.as_str().into();
    if let Some(excess @ 1..) = event.to_string().len().checked_sub(room) {
        let left = message.len().saturating_sub(excess);
        cut(&mut message, left);
        event["body"] = message.into();
    }
    event
}

fn unhex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let (pairs, []) = text.as_bytes().as_chunks() else { return None };
    pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect()
}
