//! Runs a program under user-mode QEMU with our plugin, and scans what it executes.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufWriter};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use super::{Outcome, Scan, ScanOptions, convert, scan};
use crate::input::Program;
use crate::isa::Xlen;
use crate::matcher::Matcher;
use crate::source::{Diagnostic, Error};

/// Empty where it could not be built.
const PLUGIN: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/plugin.so"));
const DEBIAN_LIBRARIES: &str = "/usr/riscv64-linux-gnu";

/// How to run a program.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// What to count and keep.
    pub scan: ScanOptions,
    /// The emulator. The default is `qemu-riscv64` or `qemu-riscv32`, as the program needs.
    pub qemu: Option<PathBuf>,
    /// More arguments for it.
    pub qemu_arguments: Vec<OsString>,
    /// A plugin to use instead of the built-in one.
    pub plugin: Option<PathBuf>,
    /// An existing file to write the whole trace to, as ZSTF.
    pub trace: Option<PathBuf>,
}

/// Runs `program`, which shares this process's standard streams. Gives its status and its counts.
pub fn run(
    program: &Path,
    arguments: &[OsString],
    matcher: &Matcher,
    options: &RunOptions,
) -> Result<(ExitStatus, Outcome<Scan>), Error> {
    let name = program.display().to_string();
    let failed =
        |what: &str, error: io::Error| Diagnostic::error(format!("cannot {what}: {error}"));
    let mut scanning = options.scan.clone();
    let file = Program::open_file(program)?;
    let (own_isa, is_movable) = Program::new(&file, &scanning.input)
        .map(|code| (code.isa(), code.fixed_bias(scanning.input.load_bias).is_none()))?;
    let isa = scanning.input.isa.or(own_isa);
    (scanning.input.isa, scanning.input.elf) = (isa, Some(program.to_owned()));

    // QEMU would refuse it without a word.
    if program.metadata().is_ok_and(|file| file.permissions().mode() & 0o111 == 0) {
        return Err(Diagnostic::in_file(&name, "not executable; `chmod +x` makes it so").into());
    }

    let folder = tempfile::tempdir().map_err(|error| failed("make a temporary folder", error))?;
    let plugin = match &options.plugin {
        Some(path) => {
            std::path::absolute(path).map_err(|error| failed("find the plugin", error))?
        }
        None if PLUGIN.is_empty() => {
            let how = "this build has no QEMU plugin; make one with `cargo build --release -p rvfuse-qemu` and name it with `--plugin`";
            return Err(Diagnostic::error(how).into());
        }
        None => {
            let path = folder.path().join("librvfuse_qemu.so");
            std::fs::write(&path, PLUGIN).map_err(|error| failed("unpack the plugin", error))?;
            path
        }
    };
    // The plugin opens the pipe by our name for it, so the program inherits no descriptor.
    let (mut reader, writer) = io::pipe().map_err(|error| failed("make a pipe", error))?;
    let path_of =
        |end: &dyn AsRawFd| format!("/proc/{}/fd/{}", std::process::id(), end.as_raw_fd());
    // `dead` has to know where a movable program lies, which takes a first pass over a stored trace.
    let is_read_twice = is_movable && matcher.rules().iter().any(|rule| rule.needs().liveness);
    let trace = options.trace.clone().or(is_read_twice.then(|| folder.path().join("trace.zstf")));
    let is_in_order = trace.is_some() || scanning.details || scanning.needs_order(matcher);
    let is_rv32 = isa.is_some_and(|isa| isa.xlen() == Xlen::Rv32);
    let qemu = options
        .qemu
        .clone()
        .unwrap_or(if is_rv32 { "qemu-riscv32" } else { "qemu-riscv64" }.into());
    let mut command = Command::new(&qemu);
    if !is_rv32
        && std::env::var_os("QEMU_LD_PREFIX").is_none()
        && Path::new(DEBIAN_LIBRARIES).is_dir()
    {
        command.args(["-L", DEBIAN_LIBRARIES]);
    }
    let (file, order) =
        (plugin.display().to_string().replace(',', ",,"), if is_in_order { "on" } else { "off" });
    command.arg("-plugin").arg(format!("file={file},out={},order={order}", path_of(&writer)));
    let mut child = command
        .args(&options.qemu_arguments)
        .arg("--")
        .arg(program)
        .args(arguments)
        .spawn()
        .map_err(|error| {
            failed(&format!("start {}", qemu.display()), error)
                .help("Debian has it in the package qemu-user")
        })?;

    let pipe = path_of(&reader);
    let (status, outcome) = std::thread::scope(|scope| {
        // The pipe has a writer for just as long as QEMU runs.
        let status = scope.spawn(move || child.wait().inspect(|_| drop(writer)));
        let outcome = read(Path::new(&pipe), matcher, &scanning, trace.as_deref());
        // Whatever went wrong here, the program must be able to finish.
        let drained = io::copy(&mut reader, &mut io::sink());
        (drained.and(status.join().expect("waiting does not panic")), outcome)
    });
    let status = status.map_err(|error| failed("wait for QEMU", error))?;
    let mut outcome = outcome.map_err(|error| failed("write the trace", error))?;
    outcome.value.rename_input(&name);
    for diagnostic in &mut outcome.diagnostics {
        *diagnostic = match diagnostic.message() == format!("{pipe}: the file is empty") {
            true => Diagnostic::error(format!("{} did not load the plugin", qemu.display()))
                .help("it has to be built with `--enable-plugins`, as Debian 12's is; `--qemu` names another"),
            false => diagnostic.clone().replacing(&pipe, &name),
        };
    }
    Ok((status, outcome))
}

fn read(
    pipe: &Path,
    matcher: &Matcher,
    options: &ScanOptions,
    trace: Option<&Path>,
) -> io::Result<Outcome<Scan>> {
    let Some(trace) = trace else { return Ok(scan(&[pipe], matcher, options)) };
    let converted = convert(pipe, &options.input, BufWriter::new(File::create(trace)?))?;
    let mut options = options.clone();
    (options.input.skip, options.input.limit) = (0, None);
    let mut outcome = match converted.is_complete() {
        true => scan(&[trace], matcher, &options),
        false => Outcome { value: Scan::default(), diagnostics: Vec::new() },
    };
    outcome.diagnostics.splice(..0, converted.diagnostics);
    Ok(outcome)
}

impl Scan {
    fn rename_input(&mut self, name: &str) {
        let inputs = self.inputs.iter_mut().map(|input| &mut input.path);
        let functions = self.functions.iter_mut().map(|function| &mut function.input);
        let hot_sites = self.hot_sites.iter_mut().map(|site| &mut site.input);
        let sites = self.sites.iter_mut().flatten().map(|site| &mut site.input);
        inputs
            .chain(functions)
            .chain(hot_sites)
            .chain(sites)
            .chain(self.details.excerpts.iter_mut().map(|excerpt| &mut excerpt.site.input))
            .chain(self.details.timelines.iter_mut().map(|timeline| &mut timeline.input))
            .for_each(|input| name.clone_into(input));
    }
}
