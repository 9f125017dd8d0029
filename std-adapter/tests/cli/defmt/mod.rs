//! `mlog pipe --elf`, with images that are made here. `firmware` has those of a real linker.

mod events;
mod firmware;
mod streams;

use crate::*;
use object::write::{Object, Symbol, SymbolSection};
use object::{Architecture, BinaryFormat, Endianness, SectionKind, SymbolFlags};
use std::path::{Path, PathBuf};

/// The tag and the format string of each index, from 1.
const TABLE: [(&str, &str); 10] = [
    ("info", "tick {=u8}"),
    ("error", "{=str}"),
    ("println", "no level"),
    ("warn", "{=[?]}"),
    ("warn", "{=?}"),
    ("prim", "{=?}"),
    ("derived", "Empty"),
    ("derived", "{0=?}{0=?}"),
    ("info", "{=u64:iso8601s}"),
    ("info", "{=[u8]:cbor}"),
];

/// An ELF file with defmt's symbols and a build id, and no code.
fn image(build: u64, encoding: &str, table: &[(&str, &str)]) -> Vec<u8> {
    let mut elf = Object::new(BinaryFormat::Elf, Architecture::X86_64, Endianness::Little);
    let note = elf.add_section(vec![], b".note.gnu.build-id".to_vec(), SectionKind::Note);
    let header = b"\x04\0\0\0\x0c\0\0\0\x03\0\0\0GNU\0";
    elf.append_section_data(note, &[&header[..], &build.to_be_bytes(), b"more"].concat(), 4);
    let section = elf.add_section(vec![], b".defmt".to_vec(), SectionKind::ReadOnlyData);
    let entries = table.iter().enumerate().map(|(index, (tag, data))| {
        let (tag, index) = (format!("defmt_{tag}"), index.to_string());
        json!({ "package": "p", "tag": tag, "data": data, "disambiguator": index, "crate_name": "pump" })
            .to_string()
    });
    let about = ["_defmt_version_ = 4".to_owned(), format!("_defmt_encoding_ = {encoding}")];
    for (name, value) in entries.chain(about).zip(1..) {
        elf.add_symbol(Symbol {
            name: name.into(),
            value,
            size: 1,
            kind: object::SymbolKind::Data,
            scope: object::SymbolScope::Linkage,
            weak: false,
            section: SymbolSection::Section(section),
            flags: SymbolFlags::None,
        });
    }
    elf.write().unwrap()
}

fn file(folder: &tempfile::TempDir, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The events that arrive, and the warnings apart from that about debug information.
#[track_caller]
fn decoded(elf: &Path, input: impl AsRef<[u8]>) -> (Vec<Value>, Vec<String>) {
    let receiver = receiver();
    let ran = run(mlog(&receiver, &["pipe", "--elf"]).arg(elf), input);
    assert_eq!(ran.status, 0, "{ran:?}");
    let is_warning = |line: &&str| !line.contains("debug = 2") && !line.contains(" delivered, ");
    (receiver.events(), ran.err.lines().filter(is_warning).map(String::from).collect())
}

#[test]
fn a_file_that_is_no_image_is_refused_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let whole = image(1, "rzcobs", &TABLE);
    let without_defmt = Object::new(BinaryFormat::Elf, Architecture::Arm, Endianness::Little);
    for (path, cause) in [
        (folder.path().join("missing"), "cannot be read"),
        (file(&folder, "empty", ""), "is no ELF file"),
        (file(&folder, "fw.hex", ":020000040000FA\n"), "is no ELF file"),
        (file(&folder, "start", &whole[..10]), "damaged or cut short"),
        (file(&folder, "half", &whole[..whole.len() / 2]), "damaged or cut short"),
        (file(&folder, "nearly", &whole[..whole.len() - 1]), "damaged or cut short"),
        (file(&folder, "other", without_defmt.write().unwrap()), "has no defmt table"),
        (file(&folder, "newer", image(1, "zstd", &TABLE)), "Unknown defmt encoding 'zstd'"),
    ] {
        let ran = run(bare(&["pipe", "--dry-run", "--elf"]).arg(&path), "a\n");
        assert_eq!((ran.status, &*ran.out, ran.err.lines().count()), (1, "", 1), "{ran:?}");
        assert!(ran.err.contains(&format!("{path:?}")) && ran.err.contains(cause), "{ran:?}");
    }
}

#[test]
fn no_damage_to_the_images_in_a_folder_ends_the_program() {
    let folder = tempfile::tempdir().unwrap();
    let whole = image(1, "rzcobs", &TABLE[..2]);
    for at in 4..whole.len() {
        let mut damaged = whole.clone();
        damaged[at] ^= 0x80 >> (at % 8);
        file(&folder, &at.to_string(), damaged);
    }
    let (events, warnings) = decoded(folder.path(), "text\n");
    assert_eq!(each(&events, "body"), ["text"]);
    assert!(warnings.len() > 100 && warnings.iter().all(|line| line.starts_with("mlog: \"")));
}
