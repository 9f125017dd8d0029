//! Checks that an event's text from outside is such as our own logger makes, since its fields go into
//! the JSON as they are.

use crate::bytes::binary::Input;
use crate::bytes::text::split_once;
use crate::queue::record::SEPARATOR;
use crate::wire::encode::{BLOCK_KEY, SPARE_BLOCK_KEY};

/// Beyond what a logger writes, and it bounds the stack.
const MAX_DEPTH: u8 = 33;

/// `rest` is what follows the body. If it is valid, says whether a field has the client block's name.
pub(super) fn check_text(rest: &[u8]) -> Option<bool> {
    let (title, rest) = split_once(rest.get(1..).unwrap_or_default(), SEPARATOR);
    let (tags, fields) = split_once(rest.unwrap_or_default(), SEPARATOR);
    let fields = fields.unwrap_or_default();
    str::from_utf8(title).and(str::from_utf8(tags)).and(str::from_utf8(fields)).ok()?;
    let (mut input, mut taken) = (Input(fields), [false; 2]);
    while !input.0.is_empty() {
        if input.0.len() < fields.len() {
            expect(&mut input, b",")?;
        }
        let key = key(&mut input)?;
        taken = [
            taken[0] || key == BLOCK_KEY.as_bytes(),
            taken[1] || key == SPARE_BLOCK_KEY.as_bytes(),
        ];
        value(&mut input, 0)?;
    }
    (taken != [true; 2]).then_some(taken[0])
}

/// The key of each of valid `fields`, as it stands between the quotes, and the whole member.
pub(crate) fn members(fields: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut input = Input(fields);
    core::iter::from_fn(move || {
        let start = input.0;
        let key = key(&mut input)?;
        value(&mut input, 0)?;
        let member = start.get(..start.len() - input.0.len())?;
        input.byte();
        Some((key, member))
    })
}

fn expect(input: &mut Input<'_>, wanted: &[u8]) -> Option<()> {
    input.0 = input.0.strip_prefix(wanted)?;
    Some(())
}

fn key<'a>(input: &mut Input<'a>) -> Option<&'a [u8]> {
    let key = string(input)?;
    expect(input, b":").map(|()| key)
}

/// Only control characters may be written by number, so that each key has one spelling.
fn string<'a>(input: &mut Input<'a>) -> Option<&'a [u8]> {
    expect(input, b"\"")?;
    let inside = input.0;
    loop {
        let len = match input.0 {
            [b'"', rest @ ..] => {
                input.0 = rest;
                return inside.get(..inside.len() - rest.len() - 1);
            }
            [b'\\', b'"' | b'\\' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            [b'\\', b'u', b'0', b'0', b'0' | b'1', digit, ..] if digit.is_ascii_hexdigit() => 6,
            [b'\\' | ..b' ', ..] | [] => return None,
            _ => 1,
        };
        input.bytes(len)?;
    }
}

fn value(input: &mut Input<'_>, depth: u8) -> Option<()> {
    let end = match input.0.first()? {
        b'"' => return string(input).map(drop),
        b't' => return expect(input, b"true"),
        b'f' => return expect(input, b"false"),
        b'n' => return expect(input, b"null"),
        b'[' if depth < MAX_DEPTH => b"]",
        b'{' if depth < MAX_DEPTH => b"}",
        _ => return number(input),
    };
    input.byte()?;
    let mut before: &[u8] = b"";
    while expect(input, end).is_none() {
        expect(input, core::mem::replace(&mut before, b","))?;
        if end == b"}" {
            key(input)?;
        }
        value(input, depth + 1)?;
    }
    Some(())
}

/// Readers refuse a number beyond the range of a double.
fn number(input: &mut Input<'_>) -> Option<()> {
    fn digits<'a>(input: &mut Input<'a>, most: usize) -> Option<&'a [u8]> {
        let len = input.0.iter().take_while(|byte| byte.is_ascii_digit()).count();
        input.bytes(len).filter(|_| (1..=most).contains(&len))
    }
    let _ = expect(input, b"-");
    let start = input.0;
    let whole = digits(input, 40).filter(|whole| !matches!(whole, [b'0', _, ..]))?;
    if expect(input, b".").is_some() {
        digits(input, usize::MAX)?;
    }
    let mantissa = start.get(..start.len() - input.0.len())?;
    if expect(input, b"e-").is_some() {
        digits(input, 3)?;
    } else if expect(input, b"e").is_some() {
        let exponent =
            digits(input, 3)?.iter().fold(0, |n, digit| n * 10 + usize::from(digit - b'0'));
        let is_largest =
            exponent == 308 && whole.len() == 1 && mantissa <= &b"1.7976931348623157"[..];
        return (whole.len() + exponent <= 308 || is_largest).then_some(());
    }
    Some(())
}
