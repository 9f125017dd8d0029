//! Where a redirect leads, if the key may go there.

use crate::report::message::Response;
use ureq::http::Uri;

/// The scheme, the host and the port.
fn origin(url: &Uri) -> Option<(String, String, u16)> {
    let scheme = url.scheme_str()?.to_ascii_lowercase();
    let port = url.port_u16().unwrap_or(if scheme == "https" { 443 } else { 80 });
    Some((scheme, url.host()?.to_ascii_lowercase(), port))
}

/// The URL to repeat the request at: only for a 307 or 308, and only within the origin of `from`.
pub(super) fn target(from: &str, response: &Response) -> Option<String> {
    let location = response.get("location").filter(|_| matches!(response.status, 307 | 308))?;
    let location = location.trim().split('#').next()?;
    let from: Uri = from.parse().ok()?;
    let (scheme, authority) = (from.scheme_str()?, from.authority()?);
    let has_scheme = location.split(['/', '?']).next().is_some_and(|first| first.contains(':'));
    let to = match location.as_bytes() {
        _ if has_scheme => location.to_owned(),
        [b'/', b'/', ..] => format!("{scheme}:{location}"),
        [b'/', ..] => format!("{scheme}://{authority}{location}"),
        [b'?', ..] | [] => format!("{scheme}://{authority}{}{location}", from.path()),
        _ => format!("{scheme}://{authority}{}/{location}", from.path().rsplit_once('/')?.0),
    };
    (origin(&to.parse().ok()?)? == origin(&from)?).then_some(to)
}
