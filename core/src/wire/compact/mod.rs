//! The compact form, in which a device stores its events and hands them to a gateway.
//! `docs/compact.md` describes it, and every later version must read it.
//!
//! ```text
//! version | origin | event ... | checksum
//! ```

mod check;
mod form;
mod line;
mod read;
mod write;

pub(crate) use check::members;
pub(crate) use form::{CHECKSUM_LEN, seal, unseal};
pub(crate) use line::write_line;
pub use line::{LINE_START, read_line};
pub use read::to_json;
pub(crate) use read::{Entry, Reader};
pub(crate) use write::Packer;
