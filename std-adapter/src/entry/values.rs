//! The fields of an event from a known [`Site`], as they were given. Whoever needs JSON makes it later.
//!
//! ```text
//! value:  kind: u8 | key: u8 | number or length: u64 | [text]
//! sealed: values | their length: u16 | site: u16 | SEAL
//! ```
//!
//! Sealed values end the text of a record. This layout never leaves the process's memory.

use super::fields::{Fields, Key};
use super::json::{write_integer, write_scalar, write_utf8};
use super::site::Site;

/// No other record ends in this, since UTF-8 never contains it.
const SEAL: u8 = 0xFD;
const HEAD_LEN: usize = 10;

const UNSIGNED: u8 = 0;
const SIGNED: u8 = 1;
const FLOAT: u8 = 2;
const BOOLEAN: u8 = 3;
const TEXT: u8 = 4;
const JSON: u8 = 5;

#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    Unsigned(u64),
    Signed(i64),
    Float(f64),
    Boolean(bool),
    /// In UTF-8.
    Text(&'a [u8]),
    Json(&'a [u8]),
}

impl Value<'_> {
    #[inline(always)]
    pub fn write(self, json: &mut Vec<u8>) {
        match self {
            Self::Unsigned(number) => write_integer(number, json),
            Self::Signed(number) => write_integer(number, json),
            Self::Float(number) => write_scalar(number, json),
            Self::Boolean(truth) => write_scalar(truth, json),
            Self::Text(text) => write_utf8(text, json),
            Self::Json(text) => json.extend_from_slice(text),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Values(pub Vec<u8>);

impl Values {
    /// Adds a value for the site's key of this number.
    #[inline(always)]
    pub fn push(&mut self, key: u8, value: Value<'_>) {
        let (kind, word, text) = match value {
            Value::Unsigned(number) => (UNSIGNED, number, None),
            Value::Signed(number) => (SIGNED, number as u64, None),
            Value::Float(number) => (FLOAT, number.to_bits(), None),
            Value::Boolean(truth) => (BOOLEAN, truth.into(), None),
            Value::Text(text) => (TEXT, text.len() as u64, Some(text)),
            Value::Json(text) => (JSON, text.len() as u64, Some(text)),
        };
        let mut head = [kind, key, 0, 0, 0, 0, 0, 0, 0, 0];
        head[2..].copy_from_slice(&word.to_le_bytes());
        self.0.extend_from_slice(&head);
        text.inspect(|text| self.0.extend_from_slice(text));
    }

    /// Adds a value of the kind of `empty`, whose text `write` appends.
    #[inline(always)]
    pub fn push_with(&mut self, key: u8, empty: Value<'_>, write: impl FnOnce(&mut Vec<u8>)) {
        self.push(key, empty);
        let start = self.0.len();
        write(&mut self.0);
        let len = (self.0.len() - start) as u64;
        self.0[start - size_of::<u64>()..start].copy_from_slice(&len.to_le_bytes());
    }

    /// The most bytes that they can take in JSON: an escape makes six of one.
    #[inline]
    pub fn json_bytes(&self) -> usize {
        self.0.len().saturating_mul(6)
    }

    /// Readies them for a record. They must take less than 64 KiB.
    #[inline]
    pub fn seal(&mut self, site: &Site) {
        let [a, b] = (self.0.len() as u16).to_le_bytes();
        let [c, d] = site.id.to_le_bytes();
        self.0.extend_from_slice(&[a, b, c, d, SEAL]);
    }

    /// Turns them into JSON here and now.
    pub fn move_to(&mut self, fields: &mut Fields, site: &Site) {
        each(&self.0, site, |key, value| value.write(fields.begin_ready(key)));
        self.0.clear();
    }
}

/// The values at the end of a record's text.
pub(super) struct Sealed<'a>(&'a [u8], &'static Site);

impl<'a> Sealed<'a> {
    /// The text before them, and they, if it has any.
    #[inline]
    pub fn split(text: &'a [u8]) -> Option<(&'a [u8], Self)> {
        let (rest, &[a, b, c, d, SEAL]) = text.split_last_chunk()? else { return None };
        let (text, values) =
            rest.split_at(rest.len().checked_sub(u16::from_le_bytes([a, b]).into())?);
        Some((text, Self(values, Site::with_id(u16::from_le_bytes([c, d]))?)))
    }

    /// Appends the members and the site's source, each followed by a comma.
    #[inline]
    pub fn write(self, json: &mut Vec<u8>) {
        let Self(values, site) = self;
        each(values, site, |key, value| {
            json.extend_from_slice(&key.json);
            value.write(json);
            json.push(b',');
        });
        json.extend_from_slice(br#""source":"#);
        json.extend_from_slice(&site.source);
        json.push(b',');
    }
}

#[inline(always)]
fn each(mut values: &[u8], site: &Site, mut take: impl FnMut(&Key, Value<'_>)) {
    while let Some((&[kind, key, word @ ..], rest)) = values.split_first_chunk::<HEAD_LEN>() {
        let word = u64::from_le_bytes(word);
        let text_len = if matches!(kind, TEXT | JSON) { word as usize } else { 0 };
        let Some((text, rest)) = rest.split_at_checked(text_len) else { return };
        let value = match kind {
            UNSIGNED => Value::Unsigned(word),
            SIGNED => Value::Signed(word as i64),
            FLOAT => Value::Float(f64::from_bits(word)),
            BOOLEAN => Value::Boolean(word != 0),
            TEXT => Value::Text(text),
            _ => Value::Json(text),
        };
        site.key(key).inspect(|key| take(key, value));
        values = rest;
    }
}
