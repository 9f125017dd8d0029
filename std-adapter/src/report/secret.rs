//! Keeping the key out of everything that is shown or returned.

use serde_json::Value;

const MASK: &str = "<hidden>";
/// A key shorter than this is hidden only where it stands as a word, or it would mangle all text.
const SHORT: usize = 8;

/// The credentials of a request.
#[derive(Clone, Default)]
pub(crate) struct Secrets(Vec<String>);

impl Secrets {
    pub fn of<'a>(keys: impl IntoIterator<Item = &'a str>) -> Self {
        let mut forms = Vec::new();
        for key in keys.into_iter().map(str::trim).filter(|key| !key.is_empty()) {
            // As it would stand in a URL, and in JSON that was cut too short to parse.
            let in_url = key.bytes().map(|byte| match byte {
                b'-' | b'.' | b'_' | b'~' => char::from(byte).to_string(),
                _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
                _ => format!("%{byte:02X}"),
            });
            let in_json = key.escape_default().to_string();
            forms.extend([key.to_owned(), in_url.collect(), in_json, key.replace('/', "\\/")]);
        }
        forms.dedup();
        Self(forms)
    }

    pub fn hide(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for key in &self.0 {
            let mut hidden = String::new();
            let mut copied = 0;
            for (at, _) in text.match_indices(key.as_str()) {
                let in_word = text[..at].ends_with(char::is_alphanumeric)
                    || text[at + key.len()..].starts_with(char::is_alphanumeric);
                if key.len() >= SHORT || !in_word {
                    hidden.extend([&text[copied..at], MASK]);
                    copied = at + key.len();
                }
            }
            text = hidden + &text[copied..];
        }
        text
    }

    /// The parser has bounded the depth of `value`.
    pub fn hide_in(&self, value: Value) -> Value {
        match value {
            Value::String(text) => self.hide(&text).into(),
            Value::Array(items) => items.into_iter().map(|item| self.hide_in(item)).collect(),
            Value::Object(members) => {
                members.into_iter().map(|(key, v)| (self.hide(&key), self.hide_in(v))).collect()
            }
            Value::Number(n) if self.0.iter().any(|k| k.len() >= SHORT && *k == n.to_string()) => {
                MASK.into()
            }
            other => other,
        }
    }
}

/// `url` without the user and password that it may have.
pub(crate) fn without_password(url: &str) -> String {
    let start = url.find("://").map_or(0, |at| at + 3);
    match url[start..].rsplit_once('@') {
        Some((_, rest)) => format!("{}{MASK}@{rest}", &url[..start]),
        None => url.to_owned(),
    }
}
