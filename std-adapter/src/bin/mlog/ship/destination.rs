//! Where a command's events go: to the backend, or in a dry run to standard output.

use crate::arguments::{Common, Connection};
use crate::failure::Failure;
use crate::os::Output;
use crate::read::json;
use crate::settings::Settings;
use crate::terminal::json_line;
use master_log_client::transport::{Request, Response, Transport};
use master_log_client::{MasterLogClient, MasterLogConfig};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A person is watching a dry run, and a request costs nothing.
const PRINT_INTERVAL: Duration = Duration::from_millis(50);

pub struct Destination {
    pub client: MasterLogClient,
    printer: Option<Printer>,
}

impl Destination {
    /// `adjust` adds what the command needs of its client.
    pub fn open(
        connection: &Connection,
        common: &Common,
        adjust: impl FnOnce(MasterLogConfig, &Settings) -> MasterLogConfig,
    ) -> Result<Self, Failure> {
        let printer = common.dry_run.then(Printer::new);
        let settings = match printer {
            Some(_) => Settings::for_dry_run().told(),
            None => Settings::load(connection)?.told(),
        };
        let mut config = adjust(common.labels.add_to(settings.for_client()), &settings);
        if let Some(printer) = printer.clone() {
            config = config.api_key("unused").endpoint("http://dry-run.invalid").echo(false);
            config = config.flush_interval(PRINT_INTERVAL).transport(printer);
        }
        Ok(Self { client: MasterLogClient::new(config), printer })
    }

    pub fn is_dry_run(&self) -> bool {
        self.printer.is_some()
    }

    /// Whether this is a dry run that can print no more.
    pub fn is_closed(&self) -> bool {
        // The lock is held while a write waits, and then the output is still open.
        let has_failed = |printer: &Printer| printer.0.try_lock().is_ok_and(|out| out.has_failed());
        self.printer.as_ref().is_some_and(has_failed)
    }

    /// Fails if a dry run could not print. Call it once nothing is pending.
    pub fn finish(&self) -> Result<(), Failure> {
        self.printer
            .as_ref()
            .map_or(Ok(()), |printer| printer.output().finish().map_err(Failure::Output))
    }
}

/// Standing in for the network shows each event exactly as it would be sent.
#[derive(Clone)]
struct Printer(Arc<Mutex<Output>>);

impl Printer {
    fn new() -> Self {
        Self(Arc::new(Mutex::new(Output::stdout())))
    }

    fn output(&self) -> MutexGuard<'_, Output> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Transport for Printer {
    fn send(&self, request: &Request<'_>) -> io::Result<Response> {
        let events = json::events(str::from_utf8(request.body()).map_err(io::Error::other)?);
        let text: String = events.iter().map(|event| json_line(event.get())).collect();
        self.output().write(text.as_bytes());
        Ok(Response::new(200))
    }
}
