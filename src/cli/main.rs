//! The `rvfuse` command. It parses arguments, calls the library, and prints.

mod arguments;
mod check;
mod disasm;
mod output;
mod scan;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Find and count RISC-V macro-op fusions.
#[derive(Parser)]
#[command(name = "rvfuse", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Count each rule's matches in binaries
    Scan(scan::Arguments),
    /// Report the errors in rule files, and the rules that cannot fire
    Check(check::Arguments),
    /// Print the instructions as they are decoded
    Disasm(disasm::Arguments),
}

fn main() -> ExitCode {
    output::exit_code(match Cli::parse().command {
        Command::Scan(arguments) => scan::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Disasm(arguments) => disasm::run(arguments),
    })
}
