//! The way in: files, packs and strings to one rule set.

use std::path::{Path, PathBuf};

use hashbrown::HashSet;
use typed_arena::Arena;

use super::assemble::Body;
use super::include::{Origin, Program};
use super::scope::Scope;
use super::{Needs, Pattern, Rule, RuleSet, assemble, embedded, lint, lower};
use crate::isa::{Opcode, UidTable};
use crate::source::{Diagnostic, Diagnostics, Error, closest};

/// Gathers rule sources and loads them as one [`RuleSet`].
///
/// Each source has names of its own. If two have different rules of one name, the later rule is
/// called `source:name`.
#[derive(Clone, Debug, Default)]
pub struct Loader {
    sources: Vec<Source>,
    uids: UidTable,
}

#[derive(Clone, Debug)]
enum Source {
    FileOrPack(PathBuf),
    Pack(String),
    Text { name: String, text: String },
}

impl Loader {
    /// A loader with no sources, that reads UIDs as `mavis-2022`.
    pub fn new() -> Loader {
        Loader::default()
    }

    /// Adds a file or, if there is no such file, the pack of that name.
    pub fn spec(mut self, file_or_pack: impl AsRef<Path>) -> Loader {
        self.sources.push(Source::FileOrPack(file_or_pack.as_ref().to_owned()));
        self
    }

    /// Adds a built-in pack or, given `pack:rule,rule`, only those of its rules.
    pub fn pack(mut self, name: &str) -> Loader {
        self.sources.push(Source::Pack(name.to_owned()));
        self
    }

    /// Adds rules from a string, as if it were a file called `name`.
    pub fn text(mut self, name: &str, text: &str) -> Loader {
        self.sources.push(Source::Text { name: name.to_owned(), text: text.to_owned() });
        self
    }

    /// Chooses the numbering that UIDs are read in.
    pub fn uids(self, uids: UidTable) -> Loader {
        Loader { uids, ..self }
    }

    /// Loads everything, or returns every error found.
    pub fn load(&self) -> Result<RuleSet, Error> {
        let mut diagnostics = Diagnostics::default();
        let mut set = self.load_what_is_valid(&mut diagnostics);
        set.warnings = diagnostics.finish(&set.files)?;
        Ok(set)
    }

    /// The valid rules, with every error and warning.
    ///
    /// Beyond what loading finds, this searches for rules that can never match or that an earlier
    /// one hides.
    pub fn check(&self) -> (RuleSet, Vec<Diagnostic>) {
        let mut diagnostics = Diagnostics::default();
        let set = self.load_what_is_valid(&mut diagnostics);
        lint::lint(&set.rules, &mut diagnostics);
        let diagnostics =
            diagnostics.finish(&set.files).unwrap_or_else(|error| error.diagnostics().to_vec());
        (set, diagnostics)
    }

    fn load_what_is_valid(&self, diagnostics: &mut Diagnostics) -> RuleSet {
        let mut set = RuleSet::default();
        let (mut names, mut loaded) = (HashSet::new(), HashSet::new());
        for source in &self.sources {
            let Some(origin) = diagnostics.keep(source.origin()) else { continue };
            let arena = Arena::new();
            let program = Program::load(origin, &arena, diagnostics);
            let scope = Scope::collect(&program, diagnostics);
            let mut bodies = assemble::fusions(&program, &scope, diagnostics);
            // A file that two sources include gives its rules once.
            let identity =
                |body: &Body<'_>| (program.units[body.unit.0].origin.clone(), body.name.to_owned());
            bodies.retain(|body| {
                !body.is_rule || loaded.is_empty() || !loaded.contains(&identity(body))
            });
            if self.sources.len() > 1 {
                loaded.extend(bodies.iter().filter(|body| body.is_rule).map(identity));
            }
            let mut rules = lower::rules(&bodies, &scope, &self.uids, diagnostics);
            lint::check_encodings(&rules, diagnostics);
            resolve_yields(&mut rules, &set.rules, diagnostics);
            for mut rule in rules {
                make_name_unique(&mut rule, program.name(), &mut names);
                set.rules.push(rule);
            }
            // Taking one rule from a pack must not change how its other rules' encodings decode.
            let steps = || {
                set.rules.iter().flat_map(|rule| &rule.patterns).flat_map(|pattern| &pattern.steps)
            };
            let is_used = |opcode: &&Opcode| steps().any(|step| step.opcodes.contains(**opcode));
            set.declared
                .extend(scope.instructions.values().filter(is_used).chain(&scope.own_instructions));
            set.declared
                .sort_unstable_by_key(|opcode| (opcode.mnemonic(), opcode.mask_and_match()));
            set.declared.dedup();
            set.files.extend(program.units.iter().map(|unit| unit.file.clone()));
        }
        set
    }
}

fn resolve_yields(rules: &mut [Rule], earlier: &[Rule], diagnostics: &mut Diagnostics) {
    for index in 0..rules.len() {
        for (name, span) in std::mem::take(&mut rules[index].rivals) {
            let rival = rules.iter().chain(earlier).find(|rival| rival.name == name);
            match rival.map(|rival| rival.patterns.clone()) {
                Some(patterns)
                    if !patterns.iter().any(Pattern::has_gaps) && !Needs::of(&patterns).any() =>
                {
                    rules[index].yields_to.extend(patterns)
                }
                Some(_) => diagnostics.push(
                    Diagnostic::error(format!(
                        "a rule cannot yield to `{name}`, which has a gap, or needs a trace or liveness"
                    ))
                    .at(span),
                ),
                None => {
                    let error =
                        Diagnostic::error(format!("there is no valid fusion called `{name}`"))
                            .at(span);
                    diagnostics.push(
                        error.suggest(closest(&name, rules.iter().map(|rule| rule.name.as_str()))),
                    );
                }
            }
        }
    }
}

fn make_name_unique(rule: &mut Rule, source: &str, names: &mut HashSet<String>) {
    while !names.insert(rule.name.clone()) {
        rule.name = format!("{source}:{}", rule.name);
    }
}

impl Source {
    fn origin(&self) -> Result<Origin, Diagnostic> {
        match self {
            Source::Text { name, text } => {
                Ok(Origin::Text { name: name.clone(), text: text.clone() })
            }
            Source::FileOrPack(path) if path.exists() && !path.is_dir() => Ok(Origin::file(path)),
            Source::FileOrPack(path) => pack(&path.to_string_lossy(), "rule file or pack"),
            Source::Pack(name) => pack(name, "pack"),
        }
    }
}

fn pack(name: &str, wanted: &str) -> Result<Origin, Diagnostic> {
    let names = || embedded::PACKS.iter().map(|(path, _)| embedded::stem(path));
    if let Some((pack_name, only)) = name.split_once(':')
        && names().any(|known| known == pack_name)
    {
        return Ok(Origin::Text {
            name: pack_name.to_owned(),
            text: format!("include \"fusion-specs/{pack_name}.fuse\": {only}"),
        });
    }
    // A missing `llvm.fuse` is a mistake in a path, and must not quietly become the pack.
    let found = embedded::find(embedded::PACKS, name).filter(|_| !name.ends_with(".fuse"));
    found.map(Origin::Embedded).ok_or_else(|| {
        Diagnostic::error(format!("there is no {wanted} called `{name}`"))
            .suggest(closest(name, names()))
    })
}
