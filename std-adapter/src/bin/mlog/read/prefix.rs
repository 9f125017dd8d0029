//! What Compose, kubectl and syslog write before each line of a program.
//!
//! Ordinary text can look the same, so a prefix stays in the body. It only shows where the line
//! starts that is to be read and joined like any other.

use super::level;
use super::time::Calendar;
use super::wrapper::lane;
use jiff::Timestamp;

/// No name of a container, a host or a program is longer.
const MAX_NAME: usize = 253;

#[derive(Default)]
pub struct Prefixed<'a> {
    /// The program's own line.
    pub text: &'a str,
    pub lane: u32,
    pub time: Option<Timestamp>,
    /// The names in the prefix, for an event whose body does not have them.
    pub names: Vec<(&'static str, &'a str)>,
}

impl<'a> Prefixed<'a> {
    pub fn bare(text: &'a str, lane: u32) -> Self {
        Self { text, lane, ..Self::default() }
    }

    pub fn take_off(text: &'a str, lane: u32, calendar: &Calendar) -> Self {
        let mut line = Self::bare(text, lane);
        line.compose().or_else(|| line.pod());
        line.timestamp(calendar).or_else(|| line.syslog(calendar));
        line
    }

    fn add(&mut self, key: &'static str, name: &'a str) {
        self.lane = lane(self.lane, name);
        self.names.push((key, name));
    }

    /// `web-1  | text`
    fn compose(&mut self) -> Option<()> {
        let (container, rest) = name(Some(self.text).filter(|text| starts_with_letter(text))?)?;
        let rest = rest.strip_prefix(' ')?.trim_start_matches(' ').strip_prefix('|')?;
        self.text = after_space(rest).filter(|_| level::of_name(container).is_none())?;
        self.add("container", container);
        Some(())
    }

    /// `[pod/web-5d9c/app] text`, from `kubectl logs --prefix`
    fn pod(&mut self) -> Option<()> {
        let (pod, rest) = name(self.text.strip_prefix("[pod/")?)?;
        let (container, rest) = name(rest.strip_prefix('/')?)?;
        self.text = after_space(rest.strip_prefix(']')?)?;
        self.add("pod", pod);
        self.add("container", container);
        Some(())
    }

    /// `2026-01-05T10:00:01.120000000Z text`. With `--timestamps` there are always nine digits.
    fn timestamp(&mut self, calendar: &Calendar) -> Option<()> {
        let [b'.', digits @ .., b'Z' | b'+' | b'-'] = self.text.as_bytes().get(19..30)? else {
            return None;
        };
        let has_digits = digits.iter().all(u8::is_ascii_digit);
        let (time, rest) = calendar.at_start(Some(self.text).filter(|_| has_digits)?)?;
        self.text = after_space(rest)?;
        self.time = time.map(|time| time.at);
        Some(())
    }

    /// `Jan  5 10:00:01 host program[7]: text`, also with a time of RFC 3339
    fn syslog(&mut self, calendar: &Calendar) -> Option<()> {
        let least = match self.text.as_bytes().get(..16)? {
            [_, _, _, b' ', _, _, b' ', _, _, b':', ..] => 15,
            [.., b'T', _, _, b':', _, _] => 16,
            _ => return None,
        };
        let time_len = least + self.text.bytes().skip(least).position(|byte| byte == b' ')?;
        let (host, rest) =
            name(&self.text[time_len + 1..]).filter(|(host, _)| level::of_name(host).is_none())?;
        let (program, rest) = rest.strip_prefix(' ')?.split_once(':')?;
        let (program, pid) = program.split_once('[').unwrap_or((program, "0]"));
        let pid = pid.strip_suffix(']').filter(|pid| pid.parse::<u32>().is_ok())?;
        if level::of_name(program).is_some()
            || program.is_empty()
            || program.contains(char::is_whitespace)
        {
            return None;
        }
        let text = after_space(rest)?;
        self.time = Some(calendar.of_value(&self.text[..time_len])?.at);
        self.text = text;
        self.add("host", host);
        self.add("program", program);
        self.lane = lane(self.lane, pid);
        Some(())
    }
}

fn starts_with_letter(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
}

/// The name that `text` starts with, and the rest.
fn name(text: &str) -> Option<(&str, &str)> {
    let is_in_name =
        |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.' | b'@');
    let len = text.bytes().take(MAX_NAME).take_while(is_in_name).count();
    (len > 0).then(|| text.split_at(len))
}

/// A line that is empty may lack the space.
fn after_space(text: &str) -> Option<&str> {
    text.strip_prefix(' ').or(text.is_empty().then_some(text))
}
