//! The spool's reader: whatever stands around intact frames, each of them is found.

#![no_main]

#[path = "../../../std-adapter/src/spool/frame.rs"]
mod frame;

use std::io::{BufReader, Cursor};

/// Noise, and then a frame's index, expiry, text and state.
type Part<'a> = (&'a [u8], u64, Option<i64>, &'a str, bool);

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Part<'_>>)| {
    let (mut file, mut written) = (Vec::new(), Vec::new());
    for (noise, index, expiry, text, is_done) in input.1 {
        file.extend_from_slice(noise);
        let (offset, json) = (file.len(), serde_json::to_vec(text).unwrap());
        frame::write(index, expiry, &json, &mut file);
        if is_done {
            file[offset + frame::STATE_OFFSET as usize..][..2].copy_from_slice(&frame::state(None));
        }
        written.push((offset as u64, index, expiry, json, is_done));
    }
    let frames = || {
        frame::Frames::new(
            BufReader::with_capacity(usize::from(input.0) + 1, Cursor::new(&file)),
            1 << 20,
        )
    };
    let (mut reader, mut found) = (frames(), Vec::new());
    while let Some(frame) = reader.next().unwrap() {
        found.push((
            frame.offset,
            frame.index,
            frame.expiry,
            frame.json.to_vec(),
            frame.progress.is_none(),
        ));
    }
    assert!(written.iter().all(|frame| found.contains(frame)));
    let frame::Survey { waiting, damaged, next_index, len } = frames().survey().unwrap();
    assert_eq!(frames().has_waiting().unwrap(), waiting > 0);
    assert!(len == file.len() as u64 && (next_index > 0) != found.is_empty());
    assert!(
        waiting == found.iter().filter(|frame| !frame.4).count() as u64
            && damaged <= file.len() as u64
    );
});
