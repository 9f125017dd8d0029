//! Putting a reply into the strict form that ureq-proto reads.
//!
//! A backend that has answered 200 has the events. To fail over the form of a header that means
//! nothing to us would only send them again.

/// The headers that are passed on in the response.
pub(super) const FOR_THE_CLIENT: [&str; 5] =
    ["retry-after", "date", "location", "content-type", "content-encoding"];
const FOR_THE_PROTOCOL: [&str; 3] = ["content-length", "transfer-encoding", "connection"];

/// Whether what has come so far starts as a reply does.
pub(super) fn may_be_http(input: &[u8]) -> bool {
    input.trim_ascii_start().iter().zip(b"HTTP/").all(|(byte, expected)| byte == expected)
}

/// If `input` starts with a whole head: its length, and its status with the headers that matter.
pub(super) fn head(input: &[u8]) -> Option<(usize, Vec<u8>)> {
    let mut len = input.len() - input.trim_ascii_start().len();
    let mut lines = input[len..].split_inclusive(|&byte| byte == b'\n');
    let mut next_line = || {
        let line = lines.next().filter(|line| line.ends_with(b"\n"))?;
        len += line.len();
        Some(line)
    };
    // The reason is free text.
    let status = next_line()?.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let mut tidied = Vec::from_iter(status.take(2)).join(&b' ');
    let mut matters = false;
    loop {
        let value = match next_line()? {
            b"\n" | b"\r\n" => break,
            // A folded line goes on with the header before it.
            line @ [b' ' | b'\t', ..] => line,
            line => {
                let colon = line.iter().position(|&byte| byte == b':').unwrap_or(0);
                let name = line[..colon].trim_ascii();
                let mut known = FOR_THE_CLIENT.iter().chain(&FOR_THE_PROTOCOL);
                matters = known.any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
                if matters {
                    tidied.extend([b"\r\n", name, b":"].concat());
                }
                &line[colon + 1..]
            }
        };
        if matters {
            tidied.push(b' ');
            tidied.extend(value.trim_ascii().iter().filter(|byte| !byte.is_ascii_control()));
        }
    }
    tidied.extend_from_slice(b"\r\n\r\n");
    Some((len, tidied))
}

/// Leaves only the number in the line that starts a chunk, once that line is whole.
pub(super) fn chunk_size(input: &mut Vec<u8>) {
    let Some(end) = input.windows(2).position(|pair| pair == b"\r\n") else { return };
    let digits = input.iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
    let zeros = input[..digits.saturating_sub(1)].iter().take_while(|&&byte| byte == b'0').count();
    if input[digits..end].trim_ascii_start().first().is_none_or(|&byte| byte == b';') {
        input.drain(digits..end);
        input.drain(..zeros);
    }
}
