//! What a file holds, as it is or in gzip, and how to know it again.

use crate::input::{CHUNK_BYTES, GZIP};
use crate::os::{self, About};
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::path::Path;

/// A fingerprint covers this many bytes at each end.
const SAMPLE_BYTES: usize = 1024;

/// Stands for what a file held at some time. The tail tells apart two that have the same header.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fingerprint {
    pub len: u64,
    pub head: u32,
    pub tail: u32,
}

impl Fingerprint {
    fn sample_len(&self) -> usize {
        self.len.min(SAMPLE_BYTES as u64) as usize
    }

    /// Whether it shares its start with a file that begins with `head`.
    pub fn starts_like(&self, head: &[u8]) -> bool {
        head.get(..self.sample_len()).is_some_and(|head| crc32fast::hash(head) == self.head)
    }
}

pub struct Content {
    file: File,
    pub is_gzip: bool,
    /// For gzip: the decoder, and how many bytes it has given.
    decoder: Option<(Box<MultiGzDecoder<File>>, u64)>,
}

fn is_gzip(file: &File) -> io::Result<bool> {
    let mut start = [0; GZIP.len()];
    os::read_at(file, &mut start, 0)?;
    Ok(start == GZIP)
}

impl Content {
    /// Opens the file that is described. Another at its path is as good as none.
    pub fn open(path: &Path, id: os::FileId) -> io::Result<Self> {
        let file = File::open(path)?;
        if os::about_open(&file)?.id != id {
            return Err(ErrorKind::NotFound.into());
        }
        Ok(Self { is_gzip: is_gzip(&file)?, file, decoder: None })
    }

    pub fn about(&self) -> io::Result<About> {
        os::about_open(&self.file)
    }

    /// Fills `buffer` from `position` on, as far as there are bytes, and returns them.
    pub fn read<'a>(&mut self, position: u64, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
        let mut len = 0;
        while len < buffer.len() {
            let (at, rest) = (position + len as u64, &mut buffer[len..]);
            match if self.is_gzip {
                self.unpack(at, rest)
            } else {
                os::read_at(&self.file, rest, at)
            } {
                Ok(0) => break,
                Ok(more) => len += more,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&buffer[..len])
    }

    fn unpack(&mut self, position: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let (mut decoder, mut given) = match self.decoder.take() {
            Some((decoder, given)) if given <= position => (decoder, given),
            _ => {
                self.file.rewind()?;
                (Box::new(MultiGzDecoder::new(self.file.try_clone()?)), 0)
            }
        };
        given += io::copy(&mut decoder.by_ref().take(position - given), &mut io::sink())?;
        let len = decoder.read(buffer)?;
        self.decoder = Some((decoder, given + len as u64));
        Ok(len)
    }

    /// The first bytes, which are enough for [`Fingerprint::starts_like`].
    pub fn head(&mut self) -> io::Result<Vec<u8>> {
        self.read(0, &mut [0; SAMPLE_BYTES]).map(<[u8]>::to_vec)
    }

    /// Of all that it holds now, which is known to be at least `least` bytes.
    pub fn fingerprint(&mut self, least: u64) -> io::Result<Fingerprint> {
        if least == 0 && !self.is_gzip {
            // It may have been empty when it was opened.
            self.is_gzip = is_gzip(&self.file)?;
        }
        let len = self.len(least)?;
        self.fingerprint_to(len)
    }

    /// Whether it still has what `known` stands for, and at most has had more added.
    pub fn holds(&mut self, known: Fingerprint) -> io::Result<bool> {
        Ok(self.fingerprint_to(known.len)? == known)
    }

    /// Its `len` is 0 if there are fewer bytes than that.
    fn fingerprint_to(&mut self, len: u64) -> io::Result<Fingerprint> {
        let sample = &mut [0; SAMPLE_BYTES][..Fingerprint { len, head: 0, tail: 0 }.sample_len()];
        let sample_len = sample.len();
        let head = crc32fast::hash(self.read(0, sample)?);
        let tail = self.read(len - sample_len as u64, sample)?;
        let len = if tail.len() == sample_len { len } else { 0 };
        Ok(Fingerprint { len, head, tail: crc32fast::hash(tail) })
    }

    /// NULs at the end do not count: they are room that a writer has set aside, and will fill.
    fn len(&mut self, least: u64) -> io::Result<u64> {
        if self.is_gzip {
            self.unpack(u64::MAX, &mut [])?;
            return Ok(self.decoder.as_ref().map_or(0, |(_, given)| *given));
        }
        let file_len = self.about()?.len;
        let (mut len, mut buffer) = (file_len, vec![0; SAMPLE_BYTES]);
        while len > least {
            let start = len.saturating_sub(buffer.len() as u64).max(least);
            let bytes = self.read(start, &mut buffer[..(len - start) as usize])?;
            if let Some(last) = bytes.iter().rposition(|&byte| byte != 0) {
                len = start + last as u64 + 1;
                break;
            }
            len = start;
            buffer.resize(CHUNK_BYTES, 0);
        }
        // One NUL alone is half a character of UTF-16.
        Ok(if len + 1 == file_len { file_len } else { len })
    }

    /// Where the line starts that `len` is in, or at the end of.
    pub fn line_start(&mut self, len: u64) -> io::Result<u64> {
        let start = len.saturating_sub(CHUNK_BYTES as u64);
        let mut buffer = vec![0; (len - start) as usize];
        let bytes = self.read(start, &mut buffer)?;
        let Some(end) = memchr::memrchr2(b'\n', b'\r', bytes) else { return Ok(start) };
        let position = start + end as u64 + 1;
        let is_in_utf16 = position % 2 == 1 && bytes.get(end + 1) == Some(&0);
        Ok(position + u64::from(is_in_utf16))
    }
}
