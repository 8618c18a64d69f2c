//! Files of definitions, and the idioms that they expand to.

use std::path::Path;
use std::sync::Arc;

use hashbrown::HashMap;

use super::ast::Definition;
use super::expand::{Expansion, Obstacle, check_includes, expand};
use super::parse;
use super::problem::Problem;
use crate::source::{Diagnostic, Diagnostics, Error, SourceFile, closest};

/// The steps that all the expansions of one library may take together.
const MAX_TOTAL_WORK: usize = 40_000_000;

/// The files of the constraint language to take definitions from. One may include another's.
#[derive(Clone, Debug, Default)]
pub struct Library {
    sources: Vec<Arc<SourceFile>>,
}

/// Expanded definitions, ready to be searched for.
pub struct Idioms {
    pub(super) idioms: Vec<Idiom>,
    pub(super) sources: Vec<Arc<SourceFile>>,
    warnings: Vec<Diagnostic>,
}

/// One expanded definition.
pub struct Idiom {
    pub(super) name: String,
    pub(super) is_normalised: bool,
    pub(super) problem: Problem,
    pub(super) variables: Vec<String>,
    /// Positions in `variables`.
    pub(super) reported: Vec<usize>,
    atoms: usize,
}

impl Library {
    /// A library without files.
    pub fn new() -> Library {
        Library::default()
    }

    /// Adds a file, or the built-in library if `path` is `idioms`.
    pub fn file(mut self, path: impl AsRef<Path>) -> Result<Library, Error> {
        self.sources.push(Arc::new(SourceFile::read_or_built_in(path.as_ref(), "idl")?));
        Ok(self)
    }

    /// Adds definitions from memory. `name` stands for the file in messages.
    pub fn text(mut self, name: &str, text: &str) -> Library {
        self.sources.push(Arc::new(SourceFile::new(name, text)));
        self
    }

    /// Expands the definitions with these names. With no names, it takes those that have `Export`
    /// or, in a file that has none, all that need no parameter.
    pub fn expand(&self, names: &[String]) -> Result<Idioms, Error> {
        self.expand_where(names, true)
    }

    /// Expands every definition that needs no parameter, to find what is wrong with any.
    pub fn check(&self) -> Result<Idioms, Error> {
        self.expand_where(&[], false)
    }

    fn expand_where(&self, names: &[String], prefers_exports: bool) -> Result<Idioms, Error> {
        let mut diagnostics = Diagnostics::default();
        let files: Vec<_> = self
            .sources
            .iter()
            .filter_map(|source| diagnostics.keep(parse::definitions(&source.text)))
            .collect();
        let mut idioms = Vec::new();
        if files.len() == self.sources.len() {
            let definitions = index(&files, &mut diagnostics);
            let defaults = files.iter().flat_map(|file| {
                let takes_all = !prefers_exports || file.iter().all(|each| each.export.is_none());
                file.iter().filter(move |definition| {
                    names.is_empty() && (takes_all || definition.export.is_some())
                })
            });
            let mut chosen: Vec<&Definition<'_>> =
                defaults.filter(|&each| std::ptr::eq(each, definitions[each.name])).collect();
            for name in names.iter().collect::<indexmap::IndexSet<_>>() {
                let unknown = || {
                    Diagnostic::error(format!("there is no constraint `{name}`"))
                        .suggest(closest(name, definitions.keys().copied()))
                };
                chosen.extend(
                    diagnostics.keep(definitions.get(name.as_str()).copied().ok_or_else(unknown)),
                );
            }
            let mut work = 0;
            for definition in chosen {
                match expand(&definitions, definition) {
                    Ok(expansion) => {
                        work += expansion.work;
                        idioms.push(Idiom::new(definition, expansion));
                    }
                    Err(Obstacle::Unbound(_))
                        if names.is_empty() && definition.export.is_none() => {}
                    Err(obstacle) => {
                        let goes_on = !matches!(obstacle, Obstacle::TooLarge(_));
                        diagnostics.push(obstacle.diagnostic());
                        if !goes_on {
                            break;
                        }
                    }
                }
                if work > MAX_TOTAL_WORK {
                    let message = format!(
                        "the definitions up to this one expand beyond the limit of {MAX_TOTAL_WORK} steps"
                    );
                    diagnostics.push(Diagnostic::error(message).at(definition.name));
                    break;
                }
            }
        }
        Ok(Idioms {
            idioms,
            sources: self.sources.clone(),
            warnings: diagnostics.finish(&self.sources)?,
        })
    }
}

fn index<'a, 'd>(
    files: &'d [Vec<Definition<'a>>],
    diagnostics: &mut Diagnostics,
) -> HashMap<&'a str, &'d Definition<'a>> {
    let mut definitions = HashMap::new();
    for definition in files.iter().flatten() {
        let first: &Definition<'a> = definitions.entry(definition.name).or_insert(definition);
        if !std::ptr::eq(first, definition) {
            let warning =
                Diagnostic::warning(format!("`{}` is defined again, to no effect", first.name));
            diagnostics.push(warning.at(definition.name).label(first.name, "this one is used"));
        }
    }
    for definition in files.iter().flatten() {
        diagnostics.keep(check_includes(&definitions, &definition.body));
    }
    definitions
}

impl Idioms {
    /// The definitions, in the order in which they were asked for.
    pub fn idioms(&self) -> &[Idiom] {
        &self.idioms
    }

    /// What was odd about the files.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}

impl Idiom {
    fn new(definition: &Definition<'_>, expansion: Expansion) -> Idiom {
        let (order, variables): (Vec<_>, _) = expansion.variables.into_iter().unzip();
        Idiom {
            name: definition.name.to_owned(),
            is_normalised: definition.is_normalised,
            problem: Problem::new(expansion.formula.conjuncts(), &[], &order),
            variables,
            reported: expansion.reported,
            atoms: expansion.formula.atoms(),
        }
    }

    /// The name that it is defined with.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its variables, in the order in which they first appear.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// How many atoms it has. Those in a `collect` count once.
    pub fn atoms(&self) -> usize {
        self.atoms
    }
}
