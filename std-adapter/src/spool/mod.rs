//! Events on disk. `docs/spool.md` describes the format, which every later version must read.

mod folder;
mod frame;
mod store;

pub(crate) use store::{Spooled, Store};
