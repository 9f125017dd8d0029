//! Replacing the built-in HTTP client.
//!
//! The client still builds the headers, compresses, follows redirects, retries and counts. A
//! [`Transport`] only carries one request and its response.
//!
//! ```
//! use master_log_client::transport::{Request, Response, Transport};
//! use master_log_client::{MasterLogClient, MasterLogConfig};
//!
//! struct Printer;
//!
//! impl Transport for Printer {
//!     fn send(&self, request: &Request<'_>) -> std::io::Result<Response> {
//!         println!("{} bytes for {}", request.body().len(), request.url());
//!         Ok(Response::new(200))
//!     }
//! }
//!
//! let config = MasterLogConfig::default().api_key("key").endpoint("http://logs.example");
//! let client = MasterLogClient::new(config.transport(Printer).async_mode(false));
//! assert_eq!(client.info("Shutter opened").status_code, Some(200));
//! ```

// This folder may use `config`, `report` and `os`.
mod answer;
mod fault;
mod http;
mod sender;
pub(crate) mod url;

pub use crate::report::message::{Request, Response, Transport};
pub(crate) use answer::Answer;
#[cfg(any(feature = "log", feature = "tracing"))]
pub(crate) use sender::is_sending;
pub(crate) use sender::{Sender, may_start_gzip, proxy_in_force};
