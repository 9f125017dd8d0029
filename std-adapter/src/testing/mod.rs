//! A backend for tests: [`Receiver`] on a loopback port, and [`MemoryTransport`] without a socket.
//!
//! Both check the key and the shape of each event strictly, keep what arrived, and can be scripted
//! to fail.
//!
//! ```
//! use master_log_client::MasterLogClient;
//! use master_log_client::testing::{Action, Receiver};
//! use std::time::Duration;
//!
//! let receiver = Receiver::start()?;
//! receiver.script([Action::status(503)]);
//! let client = MasterLogClient::new(receiver.config());
//! client.warn("Wind is rising");
//! assert!(client.flush(Duration::from_secs(10)).ok);
//! assert_eq!(receiver.bodies(), ["Wind is rising"]);
//! assert_eq!(receiver.requests().len(), 2);
//! # Ok::<(), std::io::Error>(())
//! ```

// This folder may use `client`, `transport` and `config`, and none uses it.
mod backend;
mod memory;
mod receiver;
pub(crate) mod shape;
mod wire;

pub use backend::{Action, Backend, Received};
pub use memory::MemoryTransport;
pub use receiver::Receiver;
