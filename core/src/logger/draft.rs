//! Builds the text of a record on the caller's stack, before any lock is taken.

use crate::bytes::json::{Buffer, Sink, string};
use crate::bytes::math::{common_len, skip, take};
use crate::bytes::text::{CUT_MARK, whole_characters};
use crate::engine::stats::Rejected;
use crate::event::value::Fault;
use crate::event::{Body, Event, Field};
use crate::queue::record::SEPARATOR;
use crate::wire::encode::{BLOCK_KEY, SPARE_BLOCK_KEY};

/// The text of a record: the body, the mark if that was cut, and the rest.
pub(crate) type Text<'a> = [&'a [u8]; 3];

pub(crate) struct Draft<'a> {
    pub text: Text<'a>,
    pub owns_block_key: bool,
}

/// `text` and no mark if `full_len` is within `room`, or else its start and the mark.
pub(crate) fn cut(text: &[u8], full_len: usize, room: usize) -> Result<[&[u8]; 2], Rejected> {
    if full_len <= room {
        return Ok([text, b""]);
    }
    let room = room.checked_sub(CUT_MARK.len()).ok_or(Rejected::TooLarge)?;
    Ok([whole_characters(text, room), CUT_MARK.as_bytes()])
}

/// Lays out `event` in `limit` bytes, which `space` has. What follows the
/// body is built first, so that it is the body that gives way: half a tag or half a value would be
/// wrong, not merely short.
pub(crate) fn draft<'a>(
    event: &Event<'a>,
    limit: usize,
    space: &'a mut [u8],
) -> Result<Draft<'a>, Rejected> {
    let mut out = Buffer::new(space);
    let (has_tags, has_fields) = (!event.tags.is_empty(), !event.fields.is_empty());
    if has_tags || has_fields || !event.title.is_empty() {
        out.put(&[SEPARATOR]);
        for part in cut(event.title.as_bytes(), event.title.len(), limit / 2)? {
            out.put(part);
        }
    }
    if has_tags || has_fields {
        out.put(&[SEPARATOR]);
        for tag in event.tags {
            out.put(tag.as_bytes());
            out.put(b",");
        }
    }
    let owns_block_key = has_fields && write_fields(event.fields, SEPARATOR, &mut out)?;

    let tail_len = out.len;
    let room = limit.checked_sub(tail_len).ok_or(Rejected::TooLarge)?;
    if let Body::Formatted(arguments, format) = event.body {
        format(arguments, &mut out);
    }
    let written = take(out.bytes, out.len);
    let [body, mark] = match event.body {
        Body::Text(text) => cut(text.as_bytes(), text.len(), room)?,
        Body::Formatted(..) => cut(skip(written, tail_len), out.len - tail_len, room)?,
    };
    Ok(Draft { text: [body, mark, take(written, tail_len)], owns_block_key })
}

/// Writes the members of `metadata`, the first after `before`. Says whether one of them has the name of the
/// client block.
pub(super) fn write_fields(
    mut fields: &[Field<'_>],
    mut before: u8,
    out: &mut Buffer<'_>,
) -> Result<bool, Rejected> {
    let has = |fields: &[(&str, _)], key: &str| fields.iter().any(|field| same(field.0, key));
    let owns_block_key = has(fields, BLOCK_KEY);
    while let [(key, value), later @ ..] = fields {
        fields = later;
        if has(later, key) || (owns_block_key && same(key, SPARE_BLOCK_KEY)) {
            continue;
        }
        out.put(&[core::mem::replace(&mut before, b',')]);
        string(key.as_bytes(), out);
        out.put(b":");
        let start = out.len;
        match value.write_json(out) {
            Ok(()) => {}
            Err(Fault::TooDeep) => return Err(Rejected::TooLarge),
            Err(Fault::Invalid) => {
                out.len = start;
                out.put(br#""failed to serialize""#);
            }
        }
    }
    Ok(owns_block_key)
}

/// `a == b`, without linking `memcmp`.
fn same(a: &str, b: &str) -> bool {
    a.len() == b.len() && common_len(a.as_bytes(), b.as_bytes()) == a.len()
}
