//! Events on disk. `docs/spool.md` describes the format, which every later version must read.

mod event;
mod folder;
mod frame;
mod lock;
mod store;

pub(crate) use event::Spooled;
pub(crate) use store::Store;
pub(crate) use store::try_folder;
