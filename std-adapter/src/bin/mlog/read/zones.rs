//! The short names of time zones.

use jiff::tz::Offset;

/// The names that stand for one offset, in minutes.
#[rustfmt::skip]
const ZONES: &[(&str, i16)] = &[
    ("UTC", 0), ("GMT", 0), ("WET", 0), ("WEST", 60), ("CET", 60), ("MET", 60), ("WAT", 60),
    ("CEST", 120), ("MEST", 120), ("EET", 120), ("CAT", 120), ("SAST", 120), ("EEST", 180),
    ("EAT", 180), ("IDT", 180), ("MSK", 180), ("TRT", 180), ("PKT", 300), ("NPT", 345),
    ("ICT", 420), ("WIB", 420), ("AWST", 480), ("HKT", 480), ("MYT", 480), ("PHT", 480),
    ("SGT", 480), ("WITA", 480), ("JST", 540), ("KST", 540), ("WIT", 540), ("ACST", 570),
    ("AEST", 600), ("ChST", 600), ("ACDT", 630), ("AEDT", 660), ("NZST", 720), ("NZDT", 780),
    ("NDT", -150), ("ADT", -180), ("ART", -180), ("BRT", -180), ("NST", -210), ("EDT", -240),
    ("CDT", -300), ("EST", -300), ("MDT", -360), ("MST", -420), ("PDT", -420), ("AKDT", -480),
    ("PST", -480), ("AKST", -540), ("HDT", -540), ("HST", -600),
];
/// Each of these is the name of several zones.
const AMBIGUOUS: [&str; 5] = ["CST", "IST", "BST", "AST", "SST"];
/// A message could start with one of these.
const ALSO_WORDS: [&str; 8] = ["WET", "WEST", "MET", "WAT", "CAT", "EAT", "WIT", "ART"];

pub fn may_be_name(word: &str) -> bool {
    (3..=5).contains(&word.len()) && word.starts_with(|c: char| c.is_ascii_uppercase())
}

/// Whether `word` after a time names its zone. It `is_set_apart` if no running text follows.
pub fn is_name(word: &str, is_set_apart: bool) -> bool {
    // Most lines have their level here, and the table is slow to say no.
    let may_be_known = word.ends_with('T') || matches!(word, "UTC" | "MSK" | "WIB" | "WITA");
    let is_known = || offset(word).is_some() || AMBIGUOUS.contains(&word);
    may_be_known && is_known() && (is_set_apart || !ALSO_WORDS.contains(&word))
}

pub fn offset(name: &str) -> Option<Offset> {
    let (_, minutes) = ZONES.iter().find(|(known, _)| *known == name)?;
    Offset::from_seconds(i32::from(*minutes) * 60).ok()
}
