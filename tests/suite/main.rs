//! Tests through the public library and the command line, built as one binary.

mod acceptance;
mod advice;
mod decoder;
mod docs;
mod elf;
mod exports;
mod idiom_twin;
mod idioms;
mod ir;
mod language;
mod lifter;
mod model;
mod naive;
mod olympia;
mod packs;
mod reports;
mod rule_files;
mod runs;
mod stf;
mod support;
mod sweeps;
mod text_traces;
mod trace_scans;
mod transforms;
