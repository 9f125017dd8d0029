//! What is the same for every event of a call site, worked out at its first.

use super::fields::{Fields, Key, hash};
use super::json::write_string;
use super::source::Source;
use master_log_core::adapter::BLOCK_KEY;
use once_cell::race::OnceBox;

/// A hash table of chains, which only grows. It has no lock, so no call waits for it, even in a forked
/// child.
static SITES: [OnceBox<Site>; CHAINS] = [const { OnceBox::new() }; CHAINS];
const CHAINS: usize = 2048;
/// These bound the table's memory, even if a program makes up places. What is beyond them goes by name.
const LONGEST_CHAIN: usize = 16;
const MAX_FIELDS: usize = 64;
const MAX_NAME_BYTES: usize = 128;
const MAX_SOURCE_BYTES: usize = 1024;

/// What tells a call site from all others: the address and the length of something static, and a line.
pub(crate) type Place = (usize, usize, u32);

pub(crate) struct Site {
    place: Place,
    /// Where it stands in the table.
    pub(super) id: u16,
    pub target: Box<str>,
    /// `metadata.source`, in JSON.
    pub source: Box<[u8]>,
    /// The name and role of each field, in the order of the call site.
    fields: Vec<(Box<str>, Role)>,
    /// [`SPAN`], the other names that the client takes, and then those of the members.
    keys: Vec<Key>,
    /// A bit for the hash of each key, which rules most searches out.
    hash_bits: u64,
    /// The bytes of JSON that the keys and the source can add to an event.
    pub json_bytes: usize,
    /// Two of the keys may be the same.
    pub has_repeats: bool,
    next: OnceBox<Site>,
}

/// What becomes of a field's value.
#[derive(Clone, Copy)]
pub(crate) enum Role {
    /// It is the body. Only `tracing` has that among the fields.
    #[cfg_attr(not(feature = "tracing"), allow(dead_code))]
    Message,
    /// It goes into the metadata as it is, under the site's key of this number.
    Member(u8),
    /// That depends on the value, or was not worked out.
    ByName,
}

/// The number of the key `span`, at every site.
pub(crate) const SPAN: u8 = 0;

impl Site {
    /// The site at `place`. If it is new, `describe` adds its fields.
    #[inline]
    pub fn at<'a>(
        place: Place,
        source: impl Fn() -> Source<'a>,
        describe: impl Fn(&mut Self),
    ) -> Option<&'static Self> {
        let mixed = (place.0 as u64 ^ u64::from(place.2) << 40).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let chain = (mixed >> (u64::BITS - CHAINS.ilog2())) as usize;
        let mut slot = &SITES[chain];
        for depth in 0..LONGEST_CHAIN {
            let site = match slot.get() {
                Some(site) => site,
                None => Self::add(slot, depth * CHAINS + chain, place, &source, &describe)?,
            };
            if site.place == place {
                return Some(site);
            }
            slot = &site.next;
        }
        None
    }

    /// Gives the site that has the slot in the end, which is another if a thread was quicker.
    #[cold]
    fn add<'a>(
        slot: &'static OnceBox<Self>,
        id: usize,
        place: Place,
        source: &dyn Fn() -> Source<'a>,
        describe: &dyn Fn(&mut Self),
    ) -> Option<&'static Self> {
        let source = source();
        let mut json = Vec::new();
        source.write(&mut json);
        let mut site = Box::new(Self {
            place,
            id: id.try_into().ok()?,
            target: source.target.unwrap_or_default().into(),
            json_bytes: Some(json.len()).filter(|&len| len <= MAX_SOURCE_BYTES)?,
            source: json.into(),
            fields: Vec::new(),
            keys: Vec::new(),
            hash_bits: 0,
            has_repeats: false,
            next: OnceBox::new(),
        });
        ["span", "source", BLOCK_KEY].into_iter().for_each(|key| _ = site.add_key(key));
        describe(&mut site);
        Some(slot.get_or_init(|| site))
    }

    pub(super) fn with_id(id: u16) -> Option<&'static Self> {
        let depth = usize::from(id) / CHAINS;
        let chain = usize::from(id) % CHAINS;
        (0..depth).try_fold(SITES[chain].get()?, |site, _| site.next.get())
    }

    /// Adds the next field. `role` says what it is for, and may [add its key](Self::add_key).
    pub fn add_field(&mut self, name: &str, role: impl FnOnce(&mut Self) -> Role) {
        if self.fields.len() < MAX_FIELDS {
            let field = match name.len() {
                ..=MAX_NAME_BYTES => (name.into(), role(self)),
                _ => ("".into(), Role::ByName),
            };
            self.fields.push(field);
        }
    }

    pub fn add_key(&mut self, key: &str) -> Role {
        let hash = hash(key.as_bytes());
        let mut json = Vec::new();
        write_string(key, &mut json);
        json.push(b':');
        self.has_repeats |= self.may_have(hash);
        self.hash_bits |= 1 << (hash % 64);
        self.json_bytes += json.len() + 1;
        self.keys.push(Key { json: json.into(), hash });
        Role::Member(self.keys.len() as u8 - 1)
    }

    #[inline]
    pub fn field(&self, position: usize) -> Option<(&str, Role)> {
        self.fields.get(position).map(|(name, role)| (&**name, *role))
    }

    #[inline]
    pub(super) fn key(&self, number: u8) -> Option<&Key> {
        self.keys.get(usize::from(number))
    }

    /// Whether one of `fields` may be named like one of the keys.
    #[inline]
    pub fn may_repeat(&self, fields: &Fields) -> bool {
        fields.hashes().any(|hash| self.may_have(hash))
    }

    #[inline]
    fn may_have(&self, hash: u32) -> bool {
        self.hash_bits & 1 << (hash % 64) != 0 && self.keys.iter().any(|key| key.hash == hash)
    }
}
