//! An event as it was read.

use super::json::{Members, Raw};
use super::time::Time;
use jiff::Timestamp;
use master_log_client::Severity;
use std::rc::Rc;

const CUT_MARK: &str = "…";

pub type Field = Rc<(&'static str, Raw)>;

#[derive(Debug, Default)]
pub struct Record {
    pub body: String,
    /// The body is a member of the line, and not the line itself.
    pub has_message: bool,
    pub severity: Option<Severity>,
    /// The time that the line itself states.
    pub time: Option<Time>,
    /// When a container's runtime or the system's log saw the line, and the level that it gave.
    pub wrapper_time: Option<Timestamp>,
    pub wrapper_severity: Option<Severity>,
    /// When it was read, if it may have been held back since.
    pub read_at: Option<Timestamp>,
    pub fields: Members,
    /// One more, which all records of an input share.
    pub origin: Option<Field>,
    pub is_cut: bool,
    /// How many bytes of the input stand before its first line.
    pub start: u64,
}

impl Record {
    pub fn new(body: &str) -> Self {
        Self { body: body.to_owned(), ..Self::default() }
    }

    /// When the input says that it happened. A container is seldom in our zone, so its runtime
    /// knows better than a time without one.
    pub fn stated_time(&self) -> Option<Timestamp> {
        let own = self.time.filter(|time| time.has_zone || self.wrapper_time.is_none());
        own.map(|time| time.at).or(self.wrapper_time)
    }

    /// Adds a field of ours. One that has its name gets an underscore in front.
    pub fn add(&mut self, key: &str, value: Raw) {
        let (mut key, mut value) = (key.to_owned(), value);
        while let Some(there) = self.fields.get_mut(&key) {
            if there.get() == value.get() {
                return;
            }
            value = std::mem::replace(there, value);
            key.insert(0, '_');
        }
        self.fields.insert(key, value);
    }

    pub fn add_origin(&mut self, origin: &Field) {
        match self.fields.contains_key(origin.0) {
            true => self.add(origin.0, origin.1.clone()),
            false => self.origin = Some(origin.clone()),
        }
    }

    /// The bytes that count toward the limit of an event.
    pub fn size(&self) -> usize {
        let fields = self.fields.iter().map(|(key, value)| size(key, value)).sum::<usize>();
        self.body.len()
            + fields
            + self.origin.as_ref().map_or(0, |origin| size(origin.0, &origin.1))
    }

    /// Makes it fit in `room`. Its largest fields go first, and then the body is all of `line` that
    /// there is room for, so that the start of what they held still arrives.
    pub fn fit(&mut self, line: &str, room: usize) {
        if !self.is_cut && self.size() <= room {
            return;
        }
        self.fields
            .extend(self.origin.take().map(|origin| (origin.0.to_owned(), origin.1.clone())));
        let mut fields = Vec::from_iter(std::mem::take(&mut self.fields));
        fields.sort_by_key(|(key, value)| size(key, value));
        let (count, mut used) = (fields.len(), 0);
        fields.retain(|(key, value)| {
            used += size(key, value);
            used <= room / 2
        });
        if fields.len() < count {
            line.clone_into(&mut self.body);
        }
        self.fields = Members::from_iter(fields);
        let for_body = room - (self.size() - self.body.len());
        cut(&mut self.body, for_body);
        self.is_cut = true;
    }
}

/// Of `"key":value,`.
fn size(key: &str, value: &Raw) -> usize {
    let longest_escapes =
        5 * key.bytes().filter(|byte| matches!(byte, 0..32 | b'"' | b'\\')).count();
    key.len() + longest_escapes + value.get().len() + 4
}

/// Ends `text` with a mark, within `room` bytes.
pub fn cut(text: &mut String, room: usize) {
    let most = room.saturating_sub(CUT_MARK.len()).min(text.len());
    text.truncate((0..=most).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0));
    text.push_str(CUT_MARK);
}
