//! Opening a file or standard input, and getting at the text in it.

use crate::failure::InputFault;
use crate::os::{self, Patient};
use crate::read::binary;
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read};
use std::path::Path;

pub const CHUNK_BYTES: usize = 64 << 10;
pub const GZIP: &[u8] = b"\x1f\x8b\x08";
/// A stream's first piece says too little if it is shorter, and more may be long in coming.
const TELLING_BYTES: usize = 512;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// It has an end, and a read never waits.
    File,
    /// A serial line is one too. Whatever comes on it is text or noise.
    Terminal,
    Stream,
}

pub struct Input {
    pub kind: Kind,
    bytes: Box<dyn Read + Send>,
    /// The same, if it is a terminal.
    terminal: Option<File>,
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What a message calls it.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { format!("{path:?}") }
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, InputFault> {
        let file = if is_stdin(path) { os::file_of(&io::stdin()) } else { os::open_input(path) };
        let file = file.map_err(InputFault::Open)?;
        let kind = match file.metadata() {
            _ if file.is_terminal() => Kind::Terminal,
            Ok(about) if about.is_file() => Kind::File,
            _ => Kind::Stream,
        };
        let terminal = (kind == Kind::Terminal).then(|| file.try_clone()).transpose();
        // On Windows only `Stdin` gives what is typed as UTF-8.
        let bytes: Box<dyn Read + Send> =
            if is_stdin(path) { Box::new(Patient(io::stdin())) } else { Box::new(Patient(file)) };
        Ok(Self { kind, bytes, terminal: terminal.map_err(InputFault::Open)? })
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match (self.bytes.read(buffer), &self.terminal) {
            // Unlike Ctrl-D, a hang-up leaves it no terminal any more.
            (Ok(0), Some(file)) if !file.is_terminal() => Err(ErrorKind::NotConnected.into()),
            (Err(_), Some(_)) => Err(ErrorKind::NotConnected.into()),
            (result, _) => result,
        }
    }
}

/// The bytes of an input, decompressed if they are gzip.
pub struct Text<'a> {
    pub is_gzip: bool,
    bytes: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// What is in the buffer from looking at the start.
    unread: Option<usize>,
}

impl<'a> Text<'a> {
    /// Waits for the first bytes, and refuses what is not text. `has_encoding` is the user's word
    /// that it is.
    pub fn new(
        mut raw: impl Read + 'a,
        kind: Kind,
        has_encoding: bool,
    ) -> Result<Self, InputFault> {
        let mut buffer = vec![0; CHUNK_BYTES];
        let mut len = 0;
        while len < GZIP.len() && GZIP.starts_with(&buffer[..len]) {
            match raw.read(&mut buffer[len..]).map_err(read_fault)? {
                0 => break,
                more => len += more,
            }
        }
        let mut text = if kind != Kind::Terminal && buffer[..len].starts_with(GZIP) {
            let bytes = MultiGzDecoder::new(io::Cursor::new(buffer[..len].to_vec()).chain(raw));
            Self { is_gzip: true, bytes: Box::new(bytes), buffer, unread: None }
        } else {
            Self { is_gzip: false, bytes: Box::new(raw), buffer, unread: Some(len) }
        };
        let start = text.next_chunk()?;
        check_text(start, kind, has_encoding)?;
        text.unread = Some(start.len());
        Ok(text)
    }

    /// Empty at the end.
    pub fn next_chunk(&mut self) -> Result<&[u8], InputFault> {
        let fault = if self.is_gzip { InputFault::Gzip } else { read_fault };
        let len = self.unread.take().map_or_else(|| self.bytes.read(&mut self.buffer), Ok);
        Ok(&self.buffer[..len.map_err(fault)?])
    }
}

fn read_fault(error: io::Error) -> InputFault {
    if error.kind() == ErrorKind::NotConnected {
        InputFault::HungUp
    } else {
        InputFault::Read(error)
    }
}

/// Judges an input by its first piece.
pub fn check_text(start: &[u8], kind: Kind, has_encoding: bool) -> Result<(), InputFault> {
    let is_telling = kind == Kind::File || start.len() >= TELLING_BYTES;
    match binary::by_signature(start) {
        _ if kind == Kind::Terminal => Ok(()),
        Some(kind) => Err(InputFault::Signature(kind)),
        None if is_telling && !has_encoding && binary::looks_binary(start) => {
            Err(InputFault::LooksBinary)
        }
        None => Ok(()),
    }
}
