//! Tests through the public library and the command line, built as one binary.

mod decoder;
mod support;
