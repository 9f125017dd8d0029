//! `mlog`: send, run, pipe, follow, spool, listen and check from a shell.

#![forbid(unsafe_code)]

// The commands.
mod check;
mod follow;
mod listen;
mod pipe;
mod run;
mod send;
mod spool;

// The path of a line: bytes come from `input`, `read` makes events of them, and `ship` delivers.
#[cfg_attr(not(feature = "elf"), path = "defmt/absent.rs")]
mod defmt;
mod input;
mod read;
mod ship;

// What those are written in.
mod arguments;
mod failure;
mod os;
mod settings;
mod terminal;

use arguments::{Arguments, Command, Connection};
use clap::{CommandFactory, Parser};
use failure::Failure;
use settings::Settings;
use std::process::ExitCode;

fn main() -> ExitCode {
    let Arguments { command, connection } = Arguments::parse();
    dispatch(command, &connection).unwrap_or_else(|failure| {
        failure.tell(&connection);
        ExitCode::FAILURE
    })
}

fn dispatch(command: Command, connection: &Connection) -> Result<ExitCode, Failure> {
    match command {
        Command::Run(arguments) => return run::run(connection, &arguments),
        Command::Send(arguments) => send::run(connection, arguments)?,
        Command::Pipe(arguments) => pipe::run(connection, arguments)?,
        Command::Follow(arguments) => follow::run(connection, &arguments)?,
        Command::Spool(command) => spool::run(connection, command)?,
        Command::Listen(arguments) => listen::run(&Settings::load(connection)?.told(), &arguments)?,
        Command::Check { all } => check::run(&Settings::load(connection)?, all)?,
        Command::Completions { shell } => {
            // The generator panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "mlog", &mut script);
            let mut out = os::Output::stdout();
            out.write(&script);
            out.finish().map_err(Failure::Output)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
