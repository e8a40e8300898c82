//! The `apportion` command as a library, so that the binary and the Python wheel share one copy.

mod arguments;
mod commands;
mod destination;
mod flags;
mod progress;
mod terminal;

use std::ffi::OsString;
use std::io::ErrorKind;

use apportion::{Error, Result};
use clap::{CommandFactory, Parser};

use crate::arguments::{Arguments, Command};
use crate::commands::{compile, explain, graph, private, proofs, report, rules, select, shrink, test};
use crate::destination::print;
use crate::terminal::tell;

/// Runs the command; the first argument is the program's name.
/// Returns the exit code: 0 on success, 2 for bad input, 1 for any other failure. With `--check`, a claim that is
/// refuted gives 1, and one that stays unknown 3.
/// `launcher` is the program, with any first arguments, that starts this command again.
pub fn run(launcher: &[OsString], arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let command = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments.command,
        Err(usage) => {
            let _ = usage.print();
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    match execute(command, launcher) {
        Ok(code) => code,
        // The reader has all it wants, as in `apportion ... | head`.
        Err(Error::Write { source, .. }) if source.kind() == ErrorKind::BrokenPipe => 0,
        Err(error) => {
            tell("error", &error.to_string());
            if matches!(error, Error::Write { .. } | Error::Peer(_) | Error::Cancelled) { 1 } else { 2 }
        }
    }
}

fn execute(command: Command, launcher: &[OsString]) -> Result<u8> {
    let outcome = match command {
        Command::Explain(arguments) => explain::run(&arguments),
        Command::Select(arguments) => select::run(&arguments),
        Command::Test(arguments) => test::run(&arguments),
        Command::Shrink(arguments) => shrink::run(&arguments),
        Command::Rules(arguments) => rules::run(&arguments),
        Command::Why(arguments) => proofs::why(&arguments),
        Command::Verify(arguments) => return proofs::verify(&arguments),
        Command::Compare(arguments) => return proofs::compare(&arguments),
        Command::Compile(arguments) => compile::run(&arguments),
        Command::Graph(arguments) => graph::run(&arguments),
        Command::Private(arguments) => private::run(&arguments, launcher),
        Command::Report(arguments) => report::run(&arguments),
        Command::Completions { shell } => {
            // The generator panics if its writer fails, as a closed pipe does.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "apportion", &mut script);
            print(|out| out.write_all(&script))
        }
        Command::Inspect(model) => {
            let forest = model.load()?;
            print(|out| writeln!(out, "{}", forest.overview()))
        }
    };
    outcome.map(|()| 0)
}
