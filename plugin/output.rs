//! The file that the messages go to.
//!
//! It is opened for each write, because the program shares QEMU's descriptors and may close them.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use crate::wire;

/// The path, and the process that may write to it. A forked copy must not even take the lock.
static TARGET: OnceLock<(std::path::PathBuf, u32)> = OnceLock::new();
/// The blocks that are not yet sent. The lock also keeps writes apart.
static PENDING: Mutex<Vec<u64>> = Mutex::new(Vec::new());
static NOTES: AtomicU64 = AtomicU64::new(0);

pub fn start(path: &str, xlen: u64) -> io::Result<()> {
    File::create(path)?.write_all(&[wire::MAGIC, xlen.to_le_bytes()].concat())?;
    let path = std::path::absolute(path)?;
    TARGET.get_or_init(|| (path, std::process::id()));
    Ok(())
}

fn pending() -> Option<(&'static std::path::Path, MutexGuard<'static, Vec<u64>>)> {
    let (path, _) = TARGET.get().filter(|(_, process)| *process == std::process::id())?;
    Some((path, PENDING.lock().unwrap_or_else(PoisonError::into_inner)))
}

/// Blocks are numbered in the order of their messages, so `number` is called under the lock.
pub fn define(words: &[u64], number: impl FnOnce() -> u32) -> u32 {
    let mut pending = pending();
    if let Some((_, pending)) = &mut pending {
        pending.push(head(wire::BLOCK, words.len() as u64));
        pending.extend(words);
    }
    number()
}

pub fn send(parts: &[&[u64]]) {
    let Some((path, mut pending)) = pending() else { return };
    parts.iter().for_each(|part| pending.extend(*part));
    let bytes: Vec<u8> = pending.drain(..).flat_map(u64::to_le_bytes).collect();
    let written =
        OpenOptions::new().append(true).open(path).and_then(|mut file| file.write_all(&bytes));
    if written.is_err() {
        NOTES.fetch_or(wire::LOST, Relaxed);
    }
}

pub fn mark(kind: u8) {
    send(&[&[head(kind, NOTES.load(Relaxed))]]);
}

pub extern "C" fn note_fork() {
    NOTES.fetch_or(wire::FORKED, Relaxed);
}

#[cold]
pub fn note_overflow() {
    NOTES.fetch_or(wire::LOST, Relaxed);
}

/// The first word of a message.
pub fn head(kind: u8, argument: u64) -> u64 {
    argument << 8 | u64::from(kind)
}
