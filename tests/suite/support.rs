//! What the tests share: finding tools and files, and running the binary.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Says that a test is skipped. Under `tools/test`, which installs everything, that is a failure.
fn skip(what: &str) {
    assert!(std::env::var_os("RVFUSE_REQUIRE_TOOLS").is_none(), "{what} is missing");
    announce_skip(&format!("{what} is not installed"));
}

fn announce_skip(reason: &str) {
    // Written directly, because the test harness hides `eprintln!` from passing tests.
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    writeln!(std::io::stderr(), "skipped {test}: {reason}").unwrap();
}

/// Whether all these programs are on the path.
pub fn have(programs: &[&str]) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = |program: &str| std::env::split_paths(&path).any(|dir| dir.join(program).is_file());
    programs.iter().find(|program| !found(program)).map(|program| skip(program)).is_none()
}

/// A file of Debian's riscv64 cross libraries.
pub fn debian_library(name: &str) -> Option<PathBuf> {
    let path = Path::new("/usr/riscv64-linux-gnu/lib").join(name);
    if !path.exists() {
        skip(name);
    }
    path.exists().then_some(path)
}

/// A path in the folder of outside files.
pub fn corpus(relative: &str) -> Option<PathBuf> {
    let root = std::env::var_os("RVFUSE_CORPUS");
    if root.is_none() {
        announce_skip("RVFUSE_CORPUS is not set");
    }
    root.map(|root| Path::new(&root).join(relative))
}

/// Runs a tool that has to succeed, and returns its standard output.
pub fn tool(command: &mut Command) -> String {
    let output = command.stdin(Stdio::null()).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// Every extension that the table has, in LLVM's spelling, without those that overlap others.
pub const LLVM_FEATURES: &str = "+m,+a,+f,+d,+zca,+zcb,+v,+zba,+zbb,+zbs,+zbc,+zbkb,+zbkx,+zk,+zks,\
+zicbom,+zicboz,+zfh,+zfa,+zfbfmin,+zawrs,+zicond,+zimop,+zcmop,+zabha,+zacas,+zihintntl,\
+zihintpause,+h,+svinval,+zvbb,+zvbc,+zvkng,+zvksg,+zvfbfmin,+zvfbfwma,+smrnmi,+ssctr,+sdext";
