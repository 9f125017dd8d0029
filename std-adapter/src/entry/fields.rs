//! The members of `metadata`, kept as JSON text from the moment they are given.
//!
//! An index beside the text finds a name or a repeat without reading the text again.

use super::json::{write_utf8, write_value};
use super::tokens::{Patched, Token, string_len, tokens};
use master_log_core::adapter::{BLOCK_KEY, SPARE_BLOCK_KEY};
use serde::Serialize;
use serde_json::{Map, Value};
use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

/// Up to this many fields are searched for repeats without allocating.
const FEW: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct Fields {
    /// `,"key":value` for each field, in the order of writing.
    json: Vec<u8>,
    index: Vec<Member>,
    /// What [`make_unique`](Self::make_unique) said, if no field has been added since.
    checked: Option<bool>,
    /// A value was nested too deep, so the event will be refused.
    pub too_deep: bool,
}

#[derive(Clone, Copy)]
struct Member {
    /// Where its comma stands.
    start: usize,
    /// Of its key.
    hash: u32,
    is_replaced: bool,
}

/// A name that a call site has worked out once.
pub(super) struct Key {
    /// With its quotes and the colon.
    pub json: Box<[u8]>,
    pub hash: u32,
}

impl Fields {
    #[inline]
    pub fn clear(&mut self) {
        self.json.clear();
        self.index.clear();
        self.too_deep = false;
    }

    /// The bytes that it has allocated.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.json.capacity() + self.index.capacity() * size_of::<Member>()
    }

    /// Starts a field. The caller appends its value, which must be valid JSON.
    #[inline]
    pub fn begin(&mut self, key: &str) -> &mut Vec<u8> {
        self.begin_escaped(key.as_bytes())
    }

    fn begin_escaped(&mut self, key: &[u8]) -> &mut Vec<u8> {
        self.note(hash(key));
        self.json.push(b',');
        write_utf8(key, &mut self.json);
        self.json.push(b':');
        &mut self.json
    }

    /// [`begin`](Self::begin) for a literal key that needs no escaping. The compiler works out its
    /// hash.
    #[inline(always)]
    pub fn begin_plain(&mut self, key: &[u8]) -> &mut Vec<u8> {
        self.note(hash(key));
        self.json.extend_from_slice(b",\"");
        self.json.extend_from_slice(key);
        self.json.extend_from_slice(b"\":");
        &mut self.json
    }

    /// [`begin`](Self::begin) for a key that is most often a literal. The compiler leaves out the
    /// allocation of a `String` that is only copied from.
    #[inline(always)]
    pub(super) fn begin_literal(&mut self, key: String) {
        let mut room = [0; 32];
        let Some(copy) = room.get_mut(..key.len()) else {
            self.begin(&key);
            return;
        };
        copy.copy_from_slice(key.as_bytes());
        drop(key);
        let mut is_plain = true;
        for &byte in &*copy {
            is_plain &= (byte >= b' ') & (byte != b'"') & (byte != b'\\');
        }
        if is_plain {
            self.begin_plain(copy)
        } else {
            self.begin_escaped(copy)
        };
    }

    /// [`begin`](Self::begin) for a key that is ready.
    #[inline]
    pub(super) fn begin_ready(&mut self, key: &Key) -> &mut Vec<u8> {
        self.note(key.hash);
        self.json.push(b',');
        self.json.extend_from_slice(&key.json);
        &mut self.json
    }

    #[inline(always)]
    fn note(&mut self, hash: u32) {
        self.checked = None;
        self.index.push(Member { start: self.json.len(), hash, is_replaced: false });
    }

    /// A value that fails or panics becomes a string that says so.
    #[inline]
    pub fn insert(&mut self, key: &str, value: &(impl Serialize + ?Sized)) {
        self.begin(key);
        self.end_with(value);
    }

    /// Gives the field that was begun its value.
    #[inline]
    pub(super) fn end_with(&mut self, value: &(impl Serialize + ?Sized)) {
        write_value(value, &mut self.json, &mut self.too_deep);
    }

    /// `key` must need no escaping.
    #[inline(always)]
    pub fn contains(&self, key: &str) -> bool {
        let hash = hash(key.as_bytes());
        self.index.iter().any(|it| it.hash == hash && it.key(&self.json) == key.as_bytes())
    }

    #[inline]
    pub(super) fn hashes(&self) -> impl Iterator<Item = u32> {
        self.index.iter().map(|member| member.hash)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    /// Adds `other`, over whose fields these win.
    #[inline(always)]
    pub fn prepend(&mut self, other: &Self) {
        if other.is_empty() {
            return;
        }
        self.too_deep |= other.too_deep;
        if self.is_empty() {
            self.index.extend_from_slice(&other.index);
            self.json.extend_from_slice(&other.json);
            self.checked = other.checked;
        } else {
            self.insert_in_front(other);
        }
    }

    fn insert_in_front(&mut self, other: &Self) {
        self.index.iter_mut().for_each(|member| member.start += other.json.len());
        put_in_front(&mut self.index, &other.index);
        put_in_front(&mut self.json, &other.json);
        self.checked = None;
    }

    /// Keeps only the last field of each name, and says whether one is named like the client block.
    #[inline(always)]
    pub fn make_unique(&mut self) -> bool {
        !self.is_empty() && self.checked.unwrap_or_else(|| self.check())
    }

    fn check(&mut self) -> bool {
        let has_repeats = match self.index.len() {
            ..=FEW => self.mark_repeats_of_few(),
            _ => self.mark_repeats_of_many(),
        };
        let owns_block_key = self.contains(BLOCK_KEY);
        if has_repeats || owns_block_key {
            self.remove_replaced(owns_block_key);
        }
        *self.checked.insert(owns_block_key)
    }

    #[inline]
    fn mark_repeats_of_few(&mut self) -> bool {
        let mut has_repeats = false;
        let mut rest = &mut self.index[..];
        while let [member, later @ ..] = rest {
            let is_same = |it: &Member| it.key(&self.json) == member.key(&self.json);
            member.is_replaced = later.iter().any(|it| it.hash == member.hash && is_same(it));
            has_repeats |= member.is_replaced;
            rest = later;
        }
        has_repeats
    }

    /// The set's hash is keyed, so no choice of names makes this slow.
    #[cold]
    fn mark_repeats_of_many(&mut self) -> bool {
        let mut seen = HashSet::with_capacity(self.index.len());
        for member in self.index.iter_mut().rev() {
            member.is_replaced = !seen.insert(member.key(&self.json));
        }
        seen.len() < self.index.len()
    }

    #[cold]
    fn remove_replaced(&mut self, owns_block_key: bool) {
        let mut count = 0;
        let mut len = 0;
        for at in 0..self.index.len() {
            let member = self.index[at];
            let end = self.index.get(at + 1).map_or(self.json.len(), |next| next.start);
            // With both names taken, the client block wins the second.
            let is_taken = owns_block_key && member.key(&self.json) == SPARE_BLOCK_KEY.as_bytes();
            if !member.is_replaced && !is_taken {
                self.json.copy_within(member.start..end, len);
                self.index[count] = Member { start: len, ..member };
                count += 1;
                len += end - member.start;
            }
        }
        self.index.truncate(count);
        self.json.truncate(len);
    }

    /// The members, with commas between them.
    #[inline]
    pub fn json(&self) -> &[u8] {
        self.json.get(1..).unwrap_or_default()
    }

    /// The name and the value of each member, both in JSON.
    pub fn members(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.index.iter().enumerate().map(|(at, member)| {
            let end = self.index.get(at + 1).map_or(self.json.len(), |next| next.start);
            let name = member.key(&self.json);
            (name, &self.json[member.start + name.len() + b",\"\":".len()..end])
        })
    }

    /// Lets `edit` change the values in the JSON of all the members.
    pub fn edit(&mut self, edit: impl FnOnce(&[u8]) -> Cow<'_, [u8]>) {
        let Cow::Owned(edited) = edit(&self.json) else { return };
        let mut depth = 0;
        let mut members = self.index.iter_mut();
        for (token, place) in tokens(&edited) {
            match token {
                Token::Open => depth += 1,
                Token::Close => depth -= 1,
                Token::Key if depth == 0 => _ = members.next().map(|it| it.start = place.start - 1),
                _ => {}
            }
        }
        self.json = edited;
    }

    pub fn to_value(&self) -> Value {
        parse(&[b"{", self.json(), b"}"].concat())
    }

    /// Makes `members` the fields. A `Value` cannot hold every number, so a member that is what
    /// [`to_value`](Self::to_value) gave keeps its text.
    pub fn replace(&mut self, members: &Map<String, Value>) {
        let old = std::mem::take(self);
        let old: HashMap<_, _> = old.members().collect();
        for (key, value) in members {
            match old.get(key.as_bytes()).filter(|json| parse(json) == *value) {
                Some(json) => self.begin(key).extend_from_slice(json),
                None => self.insert(key, value),
            }
        }
    }
}

/// An integer that a `Value` would round becomes a string.
fn parse(json: &[u8]) -> Value {
    let mut exact = Patched::new(json);
    for (_, place) in tokens(json).filter(|(token, _)| *token == Token::Number) {
        let number = str::from_utf8(&json[place.clone()]).unwrap_or_default();
        let is_exact = number.parse::<i64>().is_ok() || number.parse::<u64>().is_ok();
        if !is_exact && !number.contains(['.', 'e', 'E']) {
            write_utf8(number.as_bytes(), exact.replace(place));
        }
    }
    serde_json::from_slice(&exact.finish()).unwrap_or_default()
}

impl Member {
    /// Its key as it stands in `json`, without the quotes.
    #[inline(never)]
    fn key(self, json: &[u8]) -> &[u8] {
        let string = json.get(self.start + 1..).unwrap_or_default();
        string.get(1..string_len(string).saturating_sub(1)).unwrap_or_default()
    }
}

/// Equal hashes are only a reason to compare the keys.
#[inline(always)]
pub(crate) fn hash(key: &[u8]) -> u32 {
    let mix =
        |hash: u64, word: u64| (hash.rotate_left(23) ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let (words, rest) = key.as_chunks();
    let last = match key.last_chunk() {
        Some(last) => u64::from_le_bytes(*last),
        None => rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    let hash = words.iter().map(|word| u64::from_le_bytes(*word)).fold(key.len() as u64, mix);
    (mix(hash, last).swap_bytes()) as u32
}

/// Several times cheaper than `splice` or a rotation.
#[inline]
fn put_in_front<T: Copy>(items: &mut Vec<T>, front: &[T]) {
    let own = items.len();
    items.extend_from_slice(front);
    items.copy_within(..own, front.len());
    items[..front.len()].copy_from_slice(front);
}
