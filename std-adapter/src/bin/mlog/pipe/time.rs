//! The times of JSON logs.

use master_log_client::internal::days_from_civil;
use serde_json::Value;
use std::time::{Duration, SystemTime};

/// RFC 3339, or a count since 1970. Its size tells the unit, for any time from 1973 to 5138. A
/// smaller number is more likely an uptime.
pub fn of_value(value: &Value) -> Option<SystemTime> {
    let number = match value {
        Value::String(text) if text.contains(':') => return rfc3339(text),
        Value::String(text) => text.parse().ok()?,
        other => other.as_number()?.clone(),
    };
    let size = number.as_f64()?;
    let nanos_per_unit = match size {
        ..1e8 => return None,
        ..1e11 => 1_000_000_000,
        ..1e14 => 1_000_000,
        ..1e17 => 1000,
        _ => 1,
    };
    let nanos = match number.as_u64() {
        Some(whole) => whole.checked_mul(nanos_per_unit)?,
        // A double holds today's date to the microsecond.
        None => ((size * (nanos_per_unit as f64 / 1000.0)).round() as u64).checked_mul(1000)?,
    };
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_nanos(nanos))
}

/// It also takes a space for the `T`, and an offset without a colon. A time without a zone is
/// unknown.
fn rfc3339(text: &str) -> Option<SystemTime> {
    let number = |text: &str, at: usize, len: usize, most: u32| {
        let digits =
            text.get(at..at + len).filter(|digits| digits.bytes().all(|b| b.is_ascii_digit()));
        digits?.parse().ok().filter(|&n: &u32| n <= most)
    };
    let [year, month, day] =
        [number(text, 0, 4, 9999)?, number(text, 5, 2, 12)?, number(text, 8, 2, 31)?];
    let [hour, minute, second] =
        [number(text, 11, 2, 23)?, number(text, 14, 2, 59)?, number(text, 17, 2, 60)?];
    let rest = text.get(19..)?;
    let rest = rest.strip_prefix(['.', ',']).unwrap_or(rest);
    let zone = rest.trim_start_matches(|c: char| c.is_ascii_digit());
    let nanos = number(&format!("{:0<9}", &rest[..rest.len() - zone.len()]), 0, 9, u32::MAX)?;
    let zone = format!("{:0<5}", zone.trim().replace(':', ""));
    let offset =
        || Some(i64::from(number(&zone, 1, 2, 23)? * 3600 + number(&zone, 3, 2, 59)? * 60));
    let offset = match zone.as_bytes() {
        b"Z0000" | b"z0000" => 0,
        [b'+', _, _, _, _] => offset()?,
        [b'-', _, _, _, _] => -offset()?,
        _ => return None,
    };
    if month == 0 || day == 0 {
        return None;
    }
    let days = i64::from(days_from_civil(year as u16, month as u8, day as u8));
    let seconds = days * 86_400 + i64::from(hour * 3600 + minute * 60 + second) - offset;
    SystemTime::UNIX_EPOCH.checked_add(Duration::new(seconds.try_into().ok()?, nanos))
}
