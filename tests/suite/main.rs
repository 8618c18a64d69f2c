//! Tests through the public library and the command line, built as one binary.

mod acceptance;
mod decoder;
mod docs;
mod elf;
mod language;
mod naive;
mod reports;
mod rule_files;
mod stf;
mod support;
mod text_traces;
mod trace_scans;
