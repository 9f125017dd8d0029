//! What happens to an event after the call.

mod awaiting;
mod compression;
mod deadlines;
mod exit;
mod links;
mod outcomes;
mod spool;
mod spool_damage;
mod spool_sharing;
