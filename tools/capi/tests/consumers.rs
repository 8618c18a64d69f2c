//! Builds C and C++ programs against the installed library, and runs them under valgrind.

use std::path::Path;
use std::process::Command;

use rvfuse::analysis::{ScanOptions, scan};
use rvfuse::matcher::{Matcher, Options};
use rvfuse::spec::Loader;

/// Runs a script in `folder`, with this package in `$CAPI`, and gives all that it printed.
fn shell(folder: &Path, script: &str) -> String {
    let output = Command::new("bash")
        .args(["-ec", &format!("exec 2>&1; {script}")])
        .current_dir(folder)
        .env("CAPI", env!("CARGO_MANIFEST_DIR"))
        .env("BUILT", std::env::current_exe().unwrap().parent().unwrap())
        .env("PKG_CONFIG_PATH", folder.join("lib/pkgconfig"))
        .env("LD_LIBRARY_PATH", folder.join("lib"))
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{script}\n{text}");
    text
}

/// A folder with the library installed in it, if the tools are there.
fn installed() -> Option<tempfile::TempDir> {
    let has = |tool| Command::new(tool).arg("--version").output().is_ok();
    if !["cc", "c++", "pkg-config", "valgrind"].into_iter().all(has) {
        assert!(std::env::var_os("RVFUSE_REQUIRE_TOOLS").is_none(), "a tool is missing");
        let message = b"skipped: the C API's tests need cc, c++, pkg-config and valgrind\n";
        std::io::Write::write_all(&mut std::io::stderr(), message).unwrap();
        return None;
    }
    let folder = tempfile::tempdir().unwrap();
    shell(folder.path(), r#""$CAPI/../install-capi" . "$BUILT""#);
    Some(folder)
}

const VALGRIND: &str = "valgrind --error-exitcode=9 --leak-check=full";

#[test]
fn the_header_is_current() {
    let config = cbindgen::Config::from_file("cbindgen.toml").unwrap();
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src("src/lib.rs")
        .generate()
        .unwrap()
        .write(&mut header);
    if std::env::var_os("RVFUSE_UPDATE").is_some() {
        std::fs::write("include/rvfuse.h", &header).unwrap();
    }
    assert_eq!(
        std::fs::read_to_string("include/rvfuse.h").unwrap(),
        String::from_utf8(header).unwrap()
    );
}

#[test]
fn matching_from_c_is_right_and_does_not_allocate() {
    let Some(folder) = installed() else { return };
    let build = r#"cc -std=c99 -Wall -Wextra -Werror "$CAPI/tests/api.c" -o api $(pkg-config --cflags rvfuse) \
        lib/librvfuse.a $(pkg-config --static --libs-only-l rvfuse | sed s/-lrvfuse//); ./api 100000"#;
    shell(folder.path(), build);
    let allocations = |rounds: u32| {
        let report = shell(folder.path(), &format!("{VALGRIND} ./api {rounds}"));
        report.split_once("total heap usage: ").unwrap().1.split(' ').next().unwrap().to_owned()
    };
    assert_eq!(allocations(0), allocations(1000));
}

#[test]
fn the_decode_stage_agrees_with_a_scan() {
    let Some(folder) = installed() else { return };
    let mut trace = String::new();
    let options = ScanOptions::default();
    let listed = rvfuse::analysis::disassemble(
        Path::new("../../testdata/sample.zstf"),
        None,
        &options.input,
        |line| {
            trace += &format!("{:x} {:x}\n", line.pc, line.instruction.encoding());
            Ok(())
        },
    );
    assert!(listed.unwrap().is_complete());
    std::fs::write(folder.path().join("trace.txt"), trace).unwrap();
    let output = shell(
        folder.path(),
        &format!(
            r#"c++ -std=c++11 -Wall -Wextra -Werror "$CAPI/examples/decode_stage.cpp" $(pkg-config --cflags --libs rvfuse)
            {VALGRIND} -q ./a.out common 4 < trace.txt"#
        ),
    );
    let mut selection = Options::default();
    selection.decode_width = 4.try_into().ok();
    let matcher = Matcher::new(Loader::new().pack("common").load().unwrap(), selection);
    let expected = scan(&["../../testdata/sample.zstf"], &matcher, &options).value;
    let (before, after) = (expected.instructions, expected.instructions - expected.eliminated);
    assert!(
        output.ends_with(&format!("{before} instructions became {after} operations\n")),
        "{output}"
    );
    assert_eq!(output.lines().count() as u64, expected.groups + 1);
}
