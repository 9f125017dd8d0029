//! What `mlog pipe` reads: encodings, colour codes, level markers, JSON and times.

#![no_main]

#[path = "../../../std-adapter/src/bin/mlog/pipe/colour.rs"]
mod colour;
#[path = "../../../std-adapter/src/bin/mlog/pipe/json.rs"]
mod json;
#[path = "../../../std-adapter/src/bin/mlog/pipe/level.rs"]
mod level;
#[path = "../../../std-adapter/src/bin/mlog/lines.rs"]
mod lines;
#[path = "../../../std-adapter/src/bin/mlog/pipe/time.rs"]
mod time;

fn split(bytes: &[u8], size: usize) -> Vec<String> {
    let (mut lines, mut found) = (lines::Lines::new(500), Vec::new());
    let emit = &mut |line: &str, _| found.push(line.to_owned());
    bytes.chunks(size).for_each(|chunk| lines.push(chunk, emit));
    lines.finish(emit);
    found
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let lines = split(bytes, 4096);
    assert_eq!(lines, split(bytes, 1));
    for line in lines {
        let line = colour::strip(&line);
        assert!(!line.contains(['\x1b', '\n']));
        let _ =
            (level::of_line(&line), time::of_value(&line.as_ref().into()), json::find_batch(&line));
        let _ = json::entry(&line, Default::default);
    }
});
