//! The members of `metadata`, kept as JSON text from the moment they are given.

use crate::entry::nesting::Nesting;
use master_log_core::adapter::{BLOCK_KEY, SPARE_BLOCK_KEY, string};
use serde::Serialize;
use serde_json::Value;
use serde_json::ser::Formatter;
use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Arrays and objects nest at most this deep in a field. With the batch around it, that is within
/// the 128 levels that common JSON readers take.
pub const MAX_DEPTH: usize = 100;
/// No setting allows a larger event, so a value that never ends is stopped here.
pub(crate) const MAX_EVENT_BYTES: usize = 1 << 30;

/// `"key":value,` for each field, in the order of writing.
#[derive(Clone, Default)]
pub(crate) struct Fields {
    json: Vec<u8>,
    /// One bit for the hash of each key. Only if two meet must the text be searched for repeats.
    keys: [u64; 4],
    may_repeat: bool,
    pub owns_block_key: bool,
    /// A value was nested too deep, so the event will be refused.
    pub too_deep: bool,
}

impl Fields {
    #[inline]
    pub fn clear(&mut self) {
        self.json.clear();
        (self.keys, self.may_repeat) = ([0; 4], false);
        (self.owns_block_key, self.too_deep) = (false, false);
    }

    pub fn capacity(&self) -> usize {
        self.json.capacity()
    }

    /// Starts a field. `write` appends its value, which must be valid JSON.
    #[inline]
    pub fn insert_with(&mut self, key: &str, write: impl FnOnce(&mut Vec<u8>)) {
        self.note(key);
        write_string(key, &mut self.json);
        self.json.push(b':');
        write(&mut self.json);
        self.json.push(b',');
    }

    /// [`insert_with`](Self::insert_with) for a literal key that needs no escaping. The compiler
    /// works out its hash.
    #[inline(always)]
    pub fn insert_plain(&mut self, key: &str, write: impl FnOnce(&mut Vec<u8>)) {
        self.note(key);
        self.json.push(b'"');
        self.json.extend_from_slice(key.as_bytes());
        self.json.extend_from_slice(b"\":");
        write(&mut self.json);
        self.json.push(b',');
    }

    #[inline(always)]
    fn note(&mut self, key: &str) {
        let (word, bit) = bit_of(key);
        self.may_repeat |= self.keys[word] & bit != 0;
        self.keys[word] |= bit;
        self.owns_block_key |= key == BLOCK_KEY;
        if self.json.capacity() == 0 {
            self.json.reserve(120);
        }
    }

    /// A value that fails or panics becomes a string that says so.
    pub fn insert(&mut self, key: &str, value: &(impl Serialize + ?Sized)) {
        let mut too_deep = false;
        self.insert_with(key, |json| {
            let start = json.len();
            let attempt = || write_limited(value, Bounded(json), MAX_DEPTH, &mut too_deep);
            let error = match Nesting::enter().map(|_held| catch_unwind(AssertUnwindSafe(attempt)))
            {
                Some(Ok(Ok(()))) => return,
                Some(Ok(Err(error))) => error.to_string(),
                Some(Err(_)) => "it panicked".to_owned(),
                None => "it logs itself without end".to_owned(),
            };
            json.truncate(start);
            write_string(&format!("failed to serialize metadata field: {error}"), json);
        });
        self.too_deep |= too_deep;
    }

    /// `key` must need no escaping.
    #[inline(always)]
    pub fn contains(&self, key: &str) -> bool {
        let (word, bit) = bit_of(key);
        self.keys[word] & bit != 0 && self.search(key)
    }

    #[cold]
    fn search(&self, key: &str) -> bool {
        members(&self.json).any(|(known, _)| self.json[known] == *key.as_bytes())
    }

    /// Adds `other`, over whose fields these win.
    #[inline]
    pub fn prepend(&mut self, other: &Self) {
        if other.json.is_empty() {
            return;
        }
        let own = self.json.len();
        self.json.extend_from_slice(&other.json);
        if own > 0 {
            self.json.rotate_right(other.json.len());
        }
        for (mine, theirs) in self.keys.iter_mut().zip(other.keys) {
            self.may_repeat |= *mine & theirs != 0;
            *mine |= theirs;
        }
        self.may_repeat |= other.may_repeat;
        self.owns_block_key |= other.owns_block_key;
        self.too_deep |= other.too_deep;
    }

    /// Keeps only the last field of each name.
    #[inline]
    pub fn make_unique(&mut self) {
        if self.may_repeat || self.owns_block_key {
            self.remove_repeats();
        }
    }

    #[cold]
    fn remove_repeats(&mut self) {
        /// Up to this many fields are compared pair by pair, which allocates nothing.
        const FEW: usize = 48;
        let end = self.json.len();
        let mut few = [const { (0..0, 0) }; FEW];
        let count = members(&self.json[..end]).zip(&mut few).map(|(m, slot)| *slot = m).count();
        let many: Vec<_> = if count < FEW { Vec::new() } else { members(&self.json).collect() };
        let all = if count < FEW { &few[..count] } else { &many };
        let last: HashMap<_, _> =
            many.iter().map(|(key, _)| (self.json[key.clone()].to_vec(), key.start)).collect();

        for (index, (key, member_end)) in all.iter().enumerate() {
            let name = &self.json[key.clone()];
            let is_replaced = match last.get(name) {
                Some(&start) => start != key.start,
                None => all[index + 1..].iter().any(|(later, _)| self.json[later.clone()] == *name),
            };
            // With both names taken, the client block wins the second.
            let is_taken = self.owns_block_key && name == SPARE_BLOCK_KEY.as_bytes();
            if !is_replaced && !is_taken {
                self.json.extend_from_within(key.start - 1..*member_end);
            }
        }
        self.json.drain(..end);
        self.may_repeat = false;
    }

    /// The members, without a comma at the end.
    #[inline]
    pub fn json(&self) -> &[u8] {
        self.json.strip_suffix(b",").unwrap_or_default()
    }

    pub fn to_value(&self) -> Value {
        serde_json::from_slice(&[b"{", self.json(), b"}"].concat()).unwrap_or_default()
    }
}

/// Which word of [`Fields::keys`] stands for `key`, and which bit of it.
#[inline(always)]
fn bit_of(key: &str) -> (usize, u64) {
    let hash = key.bytes().fold(0u32, |hash, byte| hash.rotate_left(7) ^ u32::from(byte));
    let hash = hash.wrapping_mul(0x9E37_79B1);
    ((hash >> 30) as usize, 1 << (hash >> 24 & 63))
}

/// For each member, where its key stands without the quotes, and where it ends after its comma.
fn members(json: &[u8]) -> impl Iterator<Item = (Range<usize>, usize)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (start, mut key_end) = (at + 1, None);
        let (mut depth, mut in_string) = (0usize, false);
        loop {
            let byte = *json.get(at)?;
            at += 1;
            match (in_string, byte) {
                (true, b'\\') => at += 1,
                (true, b'"') => (in_string, key_end) = (false, key_end.or(Some(at - 1))),
                (false, b'"') => in_string = true,
                (false, b'[' | b'{') => depth += 1,
                (false, b']' | b'}') => depth = depth.saturating_sub(1),
                (false, b',') if depth == 0 => return Some((start..key_end?, at)),
                _ => {}
            }
        }
    })
}

#[inline(always)]
pub(crate) fn write_string(text: &str, json: &mut Vec<u8>) {
    string(text.as_bytes(), &mut |bytes: &[u8]| json.extend_from_slice(bytes));
}

fn write_limited(
    value: &(impl Serialize + ?Sized),
    out: impl io::Write,
    levels_left: usize,
    too_deep: &mut bool,
) -> serde_json::Result<()> {
    let formatter = DepthLimit { levels_left, too_deep };
    value.serialize(&mut serde_json::Serializer::with_formatter(out, formatter))
}

/// Drops a value that was refused for its depth. Dropping a `Value` recurses, so one that could
/// overflow the stack is leaked.
#[cold]
pub(crate) fn drop_deep<T: Serialize>(value: T) {
    let mut dangerous = false;
    if std::any::type_name::<T>() == std::any::type_name::<Value>() {
        let _ = write_limited(&value, io::sink(), 5 * MAX_DEPTH, &mut dangerous);
    }
    if dangerous {
        std::mem::forget(value);
    }
}

/// Drops `value` without recursion.
#[cold]
pub(crate) fn dismantle(value: Value) {
    let mut parts = vec![value];
    while let Some(part) = parts.pop() {
        match part {
            Value::Array(items) => parts.extend(items),
            Value::Object(members) => parts.extend(members.into_iter().map(|(_, value)| value)),
            _ => {}
        }
    }
}

struct Bounded<'a>(&'a mut Vec<u8>);

impl io::Write for Bounded<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.0.len() > MAX_EVENT_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Compact JSON that fails past a depth, before the serializer's recursion can overflow the stack.
struct DepthLimit<'a> {
    levels_left: usize,
    too_deep: &'a mut bool,
}

impl DepthLimit<'_> {
    fn enter(&mut self, out: &mut (impl io::Write + ?Sized), bracket: &[u8]) -> io::Result<()> {
        *self.too_deep |= self.levels_left == 0;
        self.levels_left = self.levels_left.checked_sub(1).ok_or(io::ErrorKind::InvalidData)?;
        out.write_all(bracket)
    }

    fn leave(&mut self, out: &mut (impl io::Write + ?Sized), bracket: &[u8]) -> io::Result<()> {
        self.levels_left += 1;
        out.write_all(bracket)
    }
}

impl Formatter for DepthLimit<'_> {
    fn begin_array<W: io::Write + ?Sized>(&mut self, out: &mut W) -> io::Result<()> {
        self.enter(out, b"[")
    }

    fn end_array<W: io::Write + ?Sized>(&mut self, out: &mut W) -> io::Result<()> {
        self.leave(out, b"]")
    }

    fn begin_object<W: io::Write + ?Sized>(&mut self, out: &mut W) -> io::Result<()> {
        self.enter(out, b"{")
    }

    fn end_object<W: io::Write + ?Sized>(&mut self, out: &mut W) -> io::Result<()> {
        self.leave(out, b"}")
    }

    /// A `RawValue` may hold line breaks and tabs between its tokens, which would end a spool's frame.
    fn write_raw_fragment<W: io::Write + ?Sized>(
        &mut self,
        out: &mut W,
        raw: &str,
    ) -> io::Result<()> {
        raw.split(['\n', '\r', '\t']).try_for_each(|part| out.write_all(part.as_bytes()))
    }
}
