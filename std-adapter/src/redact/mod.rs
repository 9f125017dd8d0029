//! Masking secrets in an event, in time that is linear in its size.
//!
//! It may use `entry`.

mod names;
#[cfg(test)]
mod tests;
mod text;

use crate::entry::draft::Draft;
use crate::entry::json::write_utf8;
use crate::entry::tokens::{Patched, Token, tokens, unescaped};
use names::{Names, Secrecy};
use std::borrow::Cow;

const MASK: &[u8] = b"<hidden>";

#[derive(Clone, Debug)]
pub(crate) struct Redactor(Names);

impl Redactor {
    /// One that knows the usual names and these.
    pub fn new(more_names: &[String]) -> Self {
        Self(Names::new(more_names))
    }

    #[inline(never)]
    pub fn event(&self, draft: &mut Draft) {
        draft.fields.edit(|json| self.json(json));
        for text in [&mut draft.body, &mut draft.title] {
            if let Cow::Owned(masked) = self.text(text.as_bytes()) {
                *text = String::from_utf8_lossy(&masked).into_owned();
            }
        }
        // Tag by tag, since a value could seem to go on beyond a comma.
        if let Cow::Owned(_) = self.text(draft.tags.as_bytes()) {
            let tags = Vec::from_iter(draft.tags.split(',').map(|tag| self.text(tag.as_bytes())));
            draft.tags = String::from_utf8_lossy(&tags.join(&b',')).into_owned();
        }
    }

    fn text<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        let mut masked = Patched::new(text);
        for secret in text::secrets(&self.0, text) {
            masked.replace(secret).extend_from_slice(MASK);
        }
        masked.finish()
    }

    /// `json` is a value, or the members of an object.
    pub fn json<'a>(&self, json: &'a [u8]) -> Cow<'a, [u8]> {
        let mut masked = Patched::new(json);
        let mut tokens = tokens(json);
        // What the name of the next value says of it.
        let mut secrecy = Secrecy::None;
        // How deep the walk is within a value whose every text is secret.
        let mut depth_in_secret = 0;
        while let Some((token, mut place)) = tokens.next() {
            let named = std::mem::replace(&mut secrecy, Secrecy::None);
            let hides_text = named == Secrecy::IfText || depth_in_secret > 0;
            match token {
                Token::Key => secrecy = self.0.judge(&unescaped(&json[place]), 0),
                Token::Text | Token::Number | Token::Open if named >= Secrecy::Always => {
                    let mut depth = usize::from(token == Token::Open);
                    while depth > 0
                        && let Some((inner, inner_place)) = tokens.next()
                    {
                        depth += usize::from(inner == Token::Open);
                        depth -= usize::from(inner == Token::Close);
                        place.end = inner_place.end;
                    }
                    write_utf8(MASK, masked.replace(place));
                }
                Token::Text => {
                    let text = unescaped(&json[place.clone()]);
                    if hides_text && !text::is_number(&text) {
                        write_utf8(MASK, masked.replace(place));
                    } else if let Cow::Owned(text) = self.text(&text) {
                        write_utf8(&text, masked.replace(place));
                    }
                }
                Token::Open if hides_text => depth_in_secret += 1,
                Token::Close if depth_in_secret > 0 => depth_in_secret -= 1,
                _ => {}
            }
        }
        masked.finish()
    }
}
