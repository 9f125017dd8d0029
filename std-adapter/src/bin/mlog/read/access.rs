//! The request and its status in a line of an access log.

use super::json;
use super::record::Record;
use master_log_client::Severity;

struct Access<'a> {
    /// The method and the path, unless the client sent nonsense.
    request: Option<(&'a str, &'a str)>,
    status: u16,
}

/// Adds what `line` says of a request, if it is such a line.
pub fn read(line: &str, record: &mut Record) {
    let Some(Access { request, status }) = gin(line).or_else(|| common(line)) else { return };
    if let Some((method, path)) = request {
        record.add("method", json::string(method));
        record.add("path", json::string(path));
    }
    record.add("status", serde_json::value::to_raw_value(&status).unwrap_or_default());
    record.severity = record.severity.or(severity(status));
}

/// A failure of the server is an error. What a client got wrong is not.
pub fn severity(status: u16) -> Option<Severity> {
    (500..600).contains(&status).then_some(Severity::Error)
}

/// `... "GET /path HTTP/1.1" 200 ...`, as Apache, nginx and most others write it.
fn common(line: &str) -> Option<Access<'_>> {
    let (before, rest) = line.split_at(memchr::memchr(b'"', line.as_bytes())?);
    let (quoted, after) = rest.split_at(json::quoted_len(rest)?);
    let status = status(after.strip_prefix(' ')?.split(' ').next()?)?;
    let request = quoted[1..quoted.len() - 1].split_once(' ').and_then(|(method, rest)| {
        let (path, protocol) = rest.rsplit_once(' ')?;
        (is_method(method) && protocol.starts_with("HTTP/")).then_some((method, path))
    });
    let is_common_format = before.ends_with("] ") && before.contains(" - ");
    (request.is_some() || is_common_format).then_some(Access { request, status })
}

/// `[GIN] time | 200 | 1.2ms | client | GET "/path"`
fn gin(line: &str) -> Option<Access<'_>> {
    let mut columns = line.strip_prefix("[GIN] ")?.splitn(5, '|').map(str::trim);
    let status = status(columns.nth(1)?)?;
    let (method, path) = columns.nth(2)?.split_once(' ')?;
    Some(Access { request: Some((method, path.trim().trim_matches('"'))), status })
}

fn is_method(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'-')
}

fn status(word: &str) -> Option<u16> {
    word.parse().ok().filter(|status| word.len() == 3 && (100..600).contains(status))
}
