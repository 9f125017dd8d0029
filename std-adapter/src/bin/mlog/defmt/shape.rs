//! Finds where a frame ends, without building anything.
//!
//! defmt-decoder trusts a frame. One wrong byte in the length of a slice makes it ask for 100 GB, and
//! deep nesting overflows its stack. Either ends the process, so it only gets what has passed here.

use defmt_parser::{DisplayHint, Fragment, Parameter, ParserMode, Type};
use std::collections::HashMap;
use std::fmt;

const MAX_DEPTH: usize = 64;
/// The most bytes of format strings that one frame may have printed.
const MAX_WORK: usize = 1 << 20;
/// CBOR is printed by recursion too, and only a byte with its top bit set can go deeper.
const MAX_CBOR_DEPTH: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    CutShort,
    Damaged,
    Unprintable,
    /// It is in a plain stream, and there are several images or none.
    NoImage,
}

/// The format strings of an image.
#[derive(Default)]
pub struct Formats {
    pub by_index: HashMap<u64, String>,
    pub timestamp: String,
}

impl Formats {
    /// The length of the frame that `bytes` start with.
    pub fn measure(&self, bytes: &[u8]) -> Result<usize, Fault> {
        let mut walk = Walk { formats: self, rest: bytes, work: 0, depth: 0, has_cbor: false };
        let statement = walk.format()?;
        walk.arguments(&self.timestamp, 1)?;
        walk.arguments(statement, 1)?;
        let frame = &bytes[..bytes.len() - walk.rest.len()];
        if walk.has_cbor && frame.iter().filter(|byte| !byte.is_ascii()).count() > MAX_CBOR_DEPTH {
            return Err(Fault::Unprintable);
        }
        Ok(frame.len())
    }
}

/// In its methods, `copies` is how often the value will be printed, as in `{0} {0}`.
struct Walk<'a> {
    formats: &'a Formats,
    rest: &'a [u8],
    work: usize,
    depth: usize,
    has_cbor: bool,
}

impl<'a> Walk<'a> {
    fn skip(&mut self, len: usize) -> Result<&'a [u8], Fault> {
        self.rest.split_off(..len).ok_or(Fault::CutShort)
    }

    fn number(&mut self, len: usize) -> Result<usize, Fault> {
        Ok(self.skip(len)?.iter().rfold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    fn format(&mut self) -> Result<&'a str, Fault> {
        let index = self.number(2)? as u64;
        Ok(self.formats.by_index.get(&index).ok_or(Fault::Damaged)?)
    }

    /// The format of an enum is those of its variants, with a `|` between them.
    fn variant(&mut self, format: &'a str) -> Result<&'a str, Fault> {
        let len = match format.matches('|').count() {
            0 => 0,
            1..=0xFF => 1,
            0x100..=0xFFFF => 2,
            _ => 4,
        };
        format.split('|').nth(self.number(len)?).ok_or(Fault::Damaged)
    }

    fn arguments(&mut self, format: &str, copies: usize) -> Result<(), Fault> {
        self.work = self.work.saturating_add(copies.saturating_mul(format.len() + 1));
        if self.work > MAX_WORK || self.depth == MAX_DEPTH {
            return Err(Fault::Damaged);
        }
        let fragments = defmt_parser::parse(format, ParserMode::ForwardsCompatible);
        let mut parameters = Vec::new();
        for fragment in fragments.map_err(|_| Fault::Unprintable)? {
            if let Fragment::Parameter(parameter) = fragment {
                self.has_cbor |= parameter.hint == Some(DisplayHint::Cbor);
                parameters.push(parameter);
            }
        }
        parameters.sort_by_key(|parameter| parameter.index);
        self.depth += 1;
        for uses in parameters.chunk_by(|a, b| a.index == b.index) {
            self.argument(uses, copies.saturating_mul(uses.len()))?;
        }
        self.depth -= 1;
        Ok(())
    }

    fn argument(&mut self, uses: &[Parameter], copies: usize) -> Result<(), Fault> {
        let len = match uses[0].ty {
            Type::Bool | Type::I8 | Type::U8 => 1,
            Type::I16 | Type::U16 | Type::IStr => 2,
            Type::I32 | Type::U32 | Type::Isize | Type::Usize | Type::F32 | Type::Char => 4,
            Type::I64 | Type::U64 | Type::F64 => 8,
            Type::I128 | Type::U128 => 16,
            Type::U8Array(len) => len,
            Type::Str | Type::U8Slice => self.number(4)?,
            Type::Debug | Type::Display => {
                1 + self.rest.iter().position(|&byte| byte == 0xFF).ok_or(Fault::CutShort)?
            }
            Type::BitField(_) => bit_field_len(uses),
            Type::Format => return self.values(1, copies),
            Type::FormatArray(count) => return self.values(count, copies),
            Type::FormatSlice => {
                let count = self.number(4)?;
                return self.values(count, copies);
            }
            Type::FormatSequence => {
                while !self.rest.starts_with(&[0, 0]) {
                    let format = self.format()?;
                    self.arguments(format, copies)?;
                }
                2
            }
        };
        self.skip(len).map(drop)
    }

    /// The index of a type's format, and `count` values of it.
    fn values(&mut self, count: usize, copies: usize) -> Result<(), Fault> {
        let format = self.format()?;
        for _ in 0..count {
            let variant = self.variant(format)?;
            self.arguments(variant, copies)?;
        }
        Ok(())
    }
}

/// Only the bytes that some field has bits in are sent, as the smallest integer that holds them.
fn bit_field_len(uses: &[Parameter]) -> usize {
    let fields = uses.iter().filter(|parameter| matches!(parameter.ty, Type::BitField(_)));
    let (start, end) = defmt_parser::get_max_bitfield_range(fields).unwrap_or_default();
    usize::from(end.div_ceil(8) - start / 8).next_power_of_two()
}

/// What follows "a frame".
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CutShort => "is damaged or cut short",
            Self::Damaged => "is damaged",
            Self::Unprintable => "has a value that defmt-decoder cannot print",
            Self::NoImage => "does not say which build wrote it",
        })
    }
}
