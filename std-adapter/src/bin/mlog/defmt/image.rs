//! One firmware's ELF file, and the text that it gives a frame.

use super::shape::{Fault, Formats};
use defmt_decoder::{Locations, Table};
use object::{Object, ObjectSymbol};
use serde_json::{Value, json};
use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, Read};
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::{fmt, sync};

const MAGIC: &[u8] = b"\x7fELF";
const MAX_BYTES: u64 = 1 << 30;

pub struct Image {
    /// The first eight bytes of its GNU build id, as `defmt_logger!` reads them.
    pub build: Option<u64>,
    /// It uses `defmt_logger!`, whose messages are lines of text.
    pub has_our_logger: bool,
    pub table: Table,
    formats: Formats,
    places: Locations,
    /// The crate of each statement, which is known without debug information.
    crates: HashMap<u64, Value>,
}

pub struct Decoded {
    pub message: String,
    /// `println!` has none.
    pub severity: Option<&'static str>,
    pub source: Value,
    /// What the firmware's `defmt::timestamp!` wrote. Its unit and its start are the firmware's own.
    pub timestamp: Option<String>,
}

/// Why a file is no image.
pub enum Unfit {
    Unreadable(io::Error),
    NotElf,
    TooLarge,
    Damaged(String),
    NoTable,
    BadTable(String),
}

impl Image {
    pub fn read(path: &Path) -> Result<Self, Unfit> {
        let mut file = File::open(path)?;
        let mut bytes = Vec::new();
        file.by_ref().take(MAGIC.len() as u64).read_to_end(&mut bytes)?;
        if bytes != MAGIC {
            return Err(Unfit::NotElf);
        }
        file.take(MAX_BYTES).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(Unfit::TooLarge);
        }
        without_panic(|| Self::parse(&bytes))
            .unwrap_or_else(|| Err(Unfit::Damaged("defmt-decoder gave up on it".to_owned())))
    }

    fn parse(bytes: &[u8]) -> Result<Self, Unfit> {
        let damaged = |error: object::Error| Unfit::Damaged(error.to_string());
        let elf = object::File::parse(bytes).map_err(damaged)?;
        let id = elf.build_id().map_err(damaged)?;
        let table = Table::parse(bytes).map_err(|error| Unfit::BadTable(error.to_string()))?;
        let table = table.ok_or(Unfit::NoTable)?;

        // The table keeps its format strings to itself. Each is in the name of a symbol, as JSON.
        let in_table = HashSet::<&str>::from_iter(table.raw_symbols());
        let mut formats = Formats::default();
        let mut crates = HashMap::new();
        for symbol in elf.symbols() {
            let name = symbol.name().unwrap_or_default();
            let entry: Value = serde_json::from_str(name).unwrap_or_default();
            let Some(format) = entry["data"].as_str() else { continue };
            if in_table.contains(name) {
                formats.by_index.insert(symbol.address(), format.to_owned());
                crates.insert(symbol.address(), entry["crate_name"].clone());
            } else if entry["tag"] == "defmt_timestamp" && table.has_timestamp() {
                formats.timestamp = format.to_owned();
            }
        }
        Ok(Self {
            build: id.and_then(<[u8]>::first_chunk).map(|id| u64::from_be_bytes(*id)),
            has_our_logger: elf.symbol_by_name("__master_log_build_note").is_some(),
            places: table.get_locations(bytes).unwrap_or_default(),
            table,
            formats,
            crates,
        })
    }

    pub fn has_places(&self) -> bool {
        !self.places.is_empty()
    }

    /// The length of the frame that `bytes` start with.
    pub fn measure(&self, bytes: &[u8]) -> Result<usize, Fault> {
        self.formats.measure(bytes)
    }

    /// Decodes `bytes`, which have to be one frame and no more.
    pub fn decode_whole(&self, bytes: &[u8]) -> Result<Decoded, Fault> {
        if self.measure(bytes)? != bytes.len() {
            return Err(Fault::Damaged);
        }
        without_panic(|| self.decode_measured(bytes)).unwrap_or(Err(Fault::Unprintable))
    }

    fn decode_measured(&self, bytes: &[u8]) -> Result<Decoded, Fault> {
        let (frame, _) = self.table.decode(bytes).map_err(|_| Fault::Damaged)?;
        // Damage can point at the format of a type, which is no statement.
        if frame.level().is_none() && !self.table.indices().any(|at| at as u64 == frame.index()) {
            return Err(Fault::Damaged);
        }
        let source = match self.places.get(&frame.index()) {
            Some(place) => {
                let file = place.file.to_string_lossy();
                // What follows the module in a method is `{impl#8}` and its name.
                let module = place.module.split("::{").next();
                json!({ "target": module, "file": file, "line": place.line })
            }
            None => json!({ "target": self.crates.get(&frame.index()) }),
        };
        Ok(Decoded {
            message: frame.display_message().to_string(),
            severity: frame.level().map(|level| level.as_str()),
            source,
            timestamp: frame.display_timestamp().map(|timestamp| timestamp.to_string()),
        })
    }
}

/// defmt-decoder panics on some values, such as a date that no calendar has. That is `None` here, and
/// prints nothing.
fn without_panic<T>(work: impl FnOnce() -> T) -> Option<T> {
    thread_local!(static IS_DECODING: Cell<bool> = const { Cell::new(false) });
    static HOOK: sync::Once = sync::Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_DECODING.get() {
                usual(info);
            }
        }));
    });
    IS_DECODING.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_DECODING.set(false);
    result.ok()
}

impl From<io::Error> for Unfit {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}

/// What follows the file's name.
impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreadable(error) => write!(f, "cannot be read: {error}"),
            Self::NotElf => f.write_str(
                "is no ELF file; name the file that the linker wrote, and not a .bin or .hex of it",
            ),
            Self::TooLarge => f.write_str("is over 1 GiB, which is too large for an image"),
            Self::Damaged(why) => write!(f, "is an ELF file that is damaged or cut short ({why})"),
            Self::NoTable => f.write_str(
                "has no defmt table; check that it uses defmt and is linked with defmt.x",
            ),
            Self::BadTable(why) => write!(
                f,
                "has a defmt table that cannot be read ({why}); check that it was not stripped"
            ),
        }
    }
}
