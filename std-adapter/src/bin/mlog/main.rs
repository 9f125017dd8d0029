//! `mlog`: send, pipe, listen and check from a shell.

#![forbid(unsafe_code)]

mod arguments;
mod check;
mod lines;
mod listen;
mod pipe;
mod send;
mod settings;

use arguments::{Arguments, Command};
use clap::Parser;
use std::io::Write;
use std::process::ExitCode;

/// A command's failure, in words for standard error.
type Outcome = Result<(), String>;

/// Writes a line on standard error, which may be closed.
fn note(text: impl std::fmt::Display) {
    let text = text.to_string();
    let line = format!("mlog: {}\n", master_log_client::internal::printable(&text));
    let _ = std::io::stderr().write_all(line.as_bytes());
}

fn main() -> ExitCode {
    let Arguments { command, connection } = Arguments::parse();
    let outcome = settings::load(&connection).and_then(|settings| match command {
        Command::Send(arguments) => send::run(settings, arguments),
        Command::Pipe(arguments) => pipe::run(settings, arguments),
        Command::Listen(arguments) => listen::run(&settings, &arguments),
        Command::Check => check::run(settings),
    });
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    match connection.endpoint {
        Some(_) => note(error.replace(master_log_client::MASTER_LOG_ENDPOINT_ENV, "--endpoint")),
        None => note(error),
    }
    ExitCode::FAILURE
}
