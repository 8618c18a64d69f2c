//! The interpreter.

mod image;
mod memory;
mod system;
mod thread;

use std::io::{Read, Write};

use serde::Serialize;

use self::image::{Image, STACK_TOP};
use self::system::Streams;
use self::thread::Thread;
use super::{Dialect, Function, Module, Op, Origin, Type, arithmetic, riscv::abi};
use crate::source::{Error, closest};

/// What to run, and for how long.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunOptions {
    /// The function to call instead of `main`.
    pub function: Option<String>,
    /// Its first arguments. Any others are zero.
    pub arguments: Vec<i64>,
    /// The most instructions to execute.
    pub steps: u64,
}

impl Default for RunOptions {
    fn default() -> RunOptions {
        RunOptions { function: None, arguments: Vec::new(), steps: 200_000_000 }
    }
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// What the function returned, or the status given to the exit trap.
    pub result: Returned,
    /// Whether the program ended through the exit trap.
    pub exited: bool,
    /// How many steps it took.
    pub steps: u64,
}

/// The value that a program ended with.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Returned {
    /// The function returns `void`.
    Nothing,
    /// An integer, with the sign that its type gives it. `true` is 1.
    Integer(i128),
    /// A `float` or a `double`.
    Real(f64),
}

impl Returned {
    fn new(ty: Type, bits: u64) -> Returned {
        match ty {
            Type::VOID => Returned::Nothing,
            _ if ty.is_float() => Returned::Real(arithmetic::to_real(ty, bits)),
            _ if ty.is_signed() => Returned::Integer(ty.sign_extend(bits).into()),
            _ => Returned::Integer(bits.into()),
        }
    }
}

impl Module {
    /// Interprets `main`. The read and write traps use `input`, and `output` or `errors`.
    pub fn run(
        &self,
        options: &RunOptions,
        input: &mut dyn Read,
        output: &mut dyn Write,
        errors: &mut dyn Write,
    ) -> Result<Run, Error> {
        let refuse = |message: String| self.error_at(&Origin::Nowhere, message);
        match (self.dialect, &self.machine) {
            (Dialect::Riscv, None) => {
                Err(refuse("lifted code runs from its ELF file, which has its data".into()))
            }
            (Dialect::Riscv, Some(machine)) if !machine.code.links.references.is_empty() => Err(
                refuse("an object file with relocations has to be linked before it can run".into()),
            ),
            (Dialect::Llvm, _) if self.types.pointer_bytes != 8 => {
                Err(refuse("LLVM code runs only with 64-bit pointers".into()))
            }
            _ => Ok(()),
        }?;
        let wanted = options.function.as_deref().unwrap_or("main");
        let Some(index) = self.find_entry(wanted) else {
            let error = refuse(format!("there is no function `{wanted}` to run"));
            return Err(error.suggest(closest(wanted, self.function_names())).into());
        };
        let arguments =
            self.arguments(&self.functions[index], &options.arguments).map_err(refuse)?;
        let image = Image::load(self).map_err(refuse)?;
        Ok(Thread::new(self, image, Streams { input, output, errors }, options.steps)
            .run(index, &arguments)?)
    }

    /// Compilers put a kind before a name and a hash after it.
    fn find_entry(&self, wanted: &str) -> Option<usize> {
        let is_decorated = |name: &str| {
            let (stem, hash) = name.rsplit_once('_').unwrap_or_default();
            let bare = ["fn_", "function_"].iter().find_map(|kind| stem.strip_prefix(kind));
            bare == Some(wanted)
                && hash.len() >= 32
                && hash.bytes().all(|digit| digit.is_ascii_hexdigit())
        };
        self.function_names()
            .position(|name| name == wanted)
            .or_else(|| self.function_names().position(is_decorated))
    }

    fn arguments(&self, function: &Function, given: &[i64]) -> Result<Vec<u64>, String> {
        let most = if self.machine.is_some() { 8 } else { function.parameters.len() };
        if given.len() > most {
            return Err(format!("`{}` takes at most {most} arguments", self.name_of(function)));
        }
        let mut arguments = vec![0; function.parameters.len().max(abi::ARGUMENTS.len())];
        if self.machine.is_some() {
            arguments[abi::ARGUMENTS.len() - 1] = STACK_TOP;
        }
        for &id in &function.parameters {
            if let (&Op::Parameter(index), ty) = (&function[id].op, function[id].ty)
                && let Some(&number) = given.get(index as usize)
            {
                arguments[index as usize] = if ty.is_float() {
                    arithmetic::from_real(ty, number as f64)
                } else {
                    ty.wrap(number as u64)
                };
            }
        }
        Ok(arguments)
    }
}
