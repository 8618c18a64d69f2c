//! A file of graph rules, and running it.

use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use rayon::prelude::*;

use super::ast::Range;
use super::code::Layout;
use super::evaluate::Evaluator;
use super::graph::{Edges, Graph};
use super::lower::{Lowered, Setting, lower};
use super::predicate::{Predicate, Predicates};
use super::rule::{Goal, RelationId};
use super::schema::{Schema, Writing, writing};
use super::strata::Schedule;
use super::{Facts, Relation, Relations, parse};
use crate::bits::Set;
use crate::ir::view::{Procedure, ValueView};
use crate::ir::{Function, Module};
use crate::source::{Diagnostic, Diagnostics, Error, SourceFile, closest};

/// The rule systems of one file.
#[derive(Clone)]
pub struct Program {
    source: [Arc<SourceFile>; 1],
    systems: Vec<String>,
    predicates: Predicates,
    warnings: Vec<Diagnostic>,
}

/// What to run, what to keep, and how long to try.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The systems to run, in this order. The default is all, in the file's order.
    pub systems: Vec<String>,
    /// The relations to give. The default is those that the rules write.
    pub relations: Vec<String>,
    /// A variable and a node that the caller gives it. Without any, it takes each node of its type.
    pub given: Vec<(String, String)>,
    /// The most steps for one graph. A step is about one operation on 64 nodes.
    pub steps: u64,
    /// The most applications, to one graph, of rules that delete or create.
    pub rewrites: u64,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            systems: Vec::new(),
            relations: Vec::new(),
            given: Vec::new(),
            steps: 250_000_000,
            rewrites: 1_000_000,
        }
    }
}

/// What is kept of one graph.
struct Finished {
    names: Arc<[String]>,
    rows: Vec<Vec<Set>>,
    touched: Set,
    /// For each node that the caller named, whether the graph has it.
    has_given: Vec<bool>,
    function: Option<Function>,
}

impl Program {
    /// Reads a file, or the built-in one of that name, such as `dominators`.
    pub fn load(path: impl AsRef<Path>) -> Result<Program, Error> {
        Program::from_source(SourceFile::read_or_built_in(path.as_ref(), "ox")?)
    }

    /// Reads a text. `name` stands for the file in messages.
    pub fn parse(name: &str, text: &str) -> Result<Program, Error> {
        Program::from_source(SourceFile::new(name, text))
    }

    fn from_source(source: SourceFile) -> Result<Program, Error> {
        let (source, mut diagnostics) = ([Arc::new(source)], Diagnostics::default());
        let file = parse::file(&source[0].text, &mut diagnostics);
        let systems = diagnostics
            .keep(file)
            .iter()
            .flat_map(|file| &file.systems)
            .map(|system| system.name.to_owned())
            .collect();
        Ok(Program {
            warnings: diagnostics.finish(&source)?,
            source,
            systems,
            predicates: Predicates::default(),
        })
    }

    /// The names of its systems.
    pub fn systems(&self) -> &[String] {
        &self.systems
    }

    /// What was odd about the file.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Provides `?name(inputs ==> outputs)`. The function takes the names of the input nodes, and
    /// gives those of the outputs, or `None` to reject the match. A name that is new makes a node.
    pub fn register(
        &mut self,
        name: &str,
        inputs: usize,
        outputs: usize,
        function: impl Fn(&[&str]) -> Option<Vec<String>> + Send + Sync + 'static,
    ) -> &mut Program {
        self.predicates.0.push(Predicate {
            name: name.to_owned(),
            inputs,
            outputs,
            function: Arc::new(function),
        });
        self
    }

    /// Finds the errors that do not depend on the graph. Types and relations are taken on trust.
    pub fn check(&self) -> Result<(), Error> {
        let lowered = self.lower(Schema::default(), &Options::default(), None)?;
        Schedule::new(&lowered.strata, &lowered.relations)
            .map(drop)
            .map_err(|error| self.located(error))
    }

    fn located(&self, error: Diagnostic) -> Error {
        error.located_in(&self.source).into()
    }

    fn lower(
        &self,
        schema: Schema,
        options: &Options,
        is_homogeneous: Option<&dyn Fn(&str) -> bool>,
    ) -> Result<Lowered, Error> {
        let in_file = |message: String| Diagnostic::in_file(&self.source[0].name, message);
        let file = parse::file(&self.source[0].text, &mut Diagnostics::default())?;
        let named = options.systems.iter().map(|name| {
            let missing = || {
                in_file(format!("there is no system `{name}`"))
                    .suggest(closest(name, self.systems.iter().map(String::as_str)))
            };
            file.systems.iter().find(|system| system.name == name).ok_or_else(missing)
        });
        let systems = if options.systems.is_empty() {
            file.systems.iter().collect()
        } else {
            named.collect::<Result<Vec<_>, _>>()?
        };
        let mut given: IndexMap<String, Vec<String>> = IndexMap::new();
        for (variable, node) in &options.given {
            let ranges = systems
                .iter()
                .flat_map(|system| &system.strata)
                .flat_map(|stratum| &stratum.ranges);
            let parameters =
                systems.iter().flat_map(|system| &system.parameters).map(|(name, _)| name);
            if !ranges
                .filter(|(_, range)| !matches!(range, Range::Graph(..)))
                .map(|(name, _)| name)
                .chain(parameters)
                .any(|name| name == variable)
            {
                return Err(in_file(format!(
                    "no range or parameter takes `{variable}` from the caller"
                ))
                .into());
            }
            given.entry(variable.clone()).or_default().push(node.clone());
        }
        if systems.is_empty() && is_homogeneous.is_some() {
            return Err(in_file("there are no rules in this file".into()).into());
        }
        let setting = Setting {
            predicates: &self.predicates,
            given: &given,
            is_open: is_homogeneous.is_none(),
            is_homogeneous: is_homogeneous.unwrap_or(&|_| false),
        };
        let mut lowered =
            lower(&file, &systems, schema, &setting).map_err(|error| self.located(error))?;
        for name in &options.relations {
            let known = || {
                lowered.relations.iter().chain(lowered.schema.relations.keys()).map(String::as_str)
            };
            if !known().any(|own| own == name) {
                return Err(in_file(format!("there is no relation `{name}`"))
                    .suggest(closest(name, known()))
                    .into());
            }
            lowered.relations.insert(name.clone());
        }
        Ok(lowered)
    }

    /// Runs the rules on a graph.
    pub fn run_on_facts(&self, facts: &Facts, options: &Options) -> Result<Relations, Error> {
        let lowered =
            self.lower(facts.schema(), options, Some(&|relation| facts.is_homogeneous(relation)))?;
        let schedule = Schedule::new(&lowered.strata, &lowered.relations)
            .map_err(|error| self.located(error))?;
        let evaluator = self.evaluate(
            facts.graph(&lowered, empty_relations(&lowered)),
            &lowered,
            &schedule,
            options,
        )?;
        gather(&lowered, options, vec![finish(evaluator, options, None)])
    }

    /// Runs the rules on each function, in parallel. Rules that rewrite see a binary in SSA form, and
    /// others see its instructions.
    pub fn run(&self, module: &Module, options: &Options) -> Result<Relations, Error> {
        let mut lowered = self.lower(Schema::of_code(), options, Some(&|_| false))?;
        let rewrites = rewrites_code(&lowered);
        lowered.relations.extend(rewrites.then(|| "Stmts".to_owned()));
        let schedule = Schedule::new(&lowered.strata, &lowered.relations)
            .map_err(|error| self.located(error))?;
        let run = |procedure: &Procedure, view: Option<&ValueView<'_>>| {
            let layout = Layout::new(procedure, view);
            let evaluator = self.evaluate(
                layout.graph(&lowered, empty_relations(&lowered)),
                &lowered,
                &schedule,
                options,
            )?;
            let edited = view
                .filter(|_| rewrites)
                .map(|view| view.edited(&layout.edits(&lowered, &evaluator.graph)?))
                .transpose();
            let unusable = |problem| {
                Diagnostic::in_file(
                    &module.name,
                    format!("the rewritten `{}` is not code: {problem}", procedure.name),
                )
            };
            Ok(finish(evaluator, options, edited.map_err(unusable)?.flatten()))
        };
        let finished: Vec<Result<Finished, Error>> = match module.machine.is_some() && !rewrites {
            true => Procedure::map(module, |procedure| run(&procedure, None)),
            false => module
                .functions
                .par_iter()
                .map(|function| ValueView::new(module, function))
                .map(|view| run(&view.procedure, Some(&view)))
                .collect(),
        };
        let mut finished = finished.into_iter().collect::<Result<Vec<_>, _>>()?;
        let mut rewritten = rewrites.then(|| module.clone());
        if let Some(rewritten) = &mut rewritten {
            for (old, finished) in rewritten.functions.iter_mut().zip(&mut finished) {
                finished.function.take().into_iter().for_each(|new| *old = new);
            }
            let first = Diagnostic::in_file(&module.name, "the rewritten code is not valid");
            rewritten
                .verify()
                .map_err(|error| Error::new([&[first], error.diagnostics()].concat()))?;
        }
        Ok(Relations { rewritten, ..gather(&lowered, options, finished)? })
    }

    fn evaluate<'p>(
        &'p self,
        graph: Graph,
        lowered: &'p Lowered,
        schedule: &Schedule<'_>,
        options: &Options,
    ) -> Result<Evaluator<'p>, Error> {
        let mut evaluator =
            Evaluator::new(graph, lowered, &self.predicates, options.steps, options.rewrites);
        evaluator.run(schedule).map(|()| evaluator).map_err(|error| self.located(error))
    }
}

fn rewrites_code(lowered: &Lowered) -> bool {
    let is_code = |relation: RelationId| {
        writing(&lowered.relations[relation.index()]) == Some(Writing::Rewrites)
    };
    lowered.strata.iter().flatten().any(|rule| {
        let removes = (rule.modes.remove || rule.modes.delayed_remove)
            && rule.readings().into_iter().any(|(relation, _)| is_code(relation));
        rule.modes.free || removes || rule.effects.iter().any(|effect| is_code(effect.relation))
    })
}

fn empty_relations(lowered: &Lowered) -> Vec<Edges> {
    fn mark(goals: &[Goal], relations: &mut [Edges]) {
        for goal in goals {
            match goal {
                Goal::Ordered { relation, .. } => relations[relation.index()].keep_order(),
                Goal::Absent { goals, .. } | Goal::ForAll { goals, .. } => mark(goals, relations),
                _ => {}
            }
        }
    }
    let mut relations = vec![Edges::default(); lowered.relations.len()];
    lowered.strata.iter().flatten().for_each(|rule| mark(&rule.goals, &mut relations));
    lowered.relations.get_index_of("Stmts").inspect(|&index| relations[index].keep_order());
    relations
}

fn finish(evaluator: Evaluator<'_>, options: &Options, function: Option<Function>) -> Finished {
    let Evaluator { graph, lowered, touched, .. } = evaluator;
    let written = lowered.written();
    let has_given =
        options.given.iter().map(|(_, node)| graph.find_given(node).is_some()).collect();
    // A relation that is not written may still lose a node in some other function.
    let frees = lowered.strata.iter().flatten().any(|rule| !rule.deleted.is_empty());
    let is_kept = |index: usize| match options.relations.is_empty() {
        true => frees || written.contains(index as u32),
        false => options.relations.contains(&lowered.relations[index]),
    };
    let rows = graph
        .relations
        .into_iter()
        .enumerate()
        .map(|(index, edges)| if is_kept(index) { edges.into_rows() } else { Vec::new() })
        .collect();
    let qualify = |(node, name): (usize, String)| {
        if node == 0 || graph.prefix.is_empty() { name } else { format!("{}{name}", graph.prefix) }
    };
    Finished {
        names: graph.names.list.into_inner().into_iter().enumerate().map(qualify).collect(),
        rows,
        touched,
        has_given,
        function,
    }
}

fn gather(
    lowered: &Lowered,
    options: &Options,
    mut finished: Vec<Finished>,
) -> Result<Relations, Error> {
    if let Some((_, (_, node))) = options
        .given
        .iter()
        .enumerate()
        .find(|&(index, _)| !finished.iter().any(|graph| graph.has_given[index]))
    {
        return Err(Diagnostic::error(format!("there is no node `{node}`")).into());
    }
    let touched =
        finished.iter().fold(lowered.written(), |all: Set, graph| all.union(&graph.touched));
    let is_wanted = |&(index, name): &(usize, &String)| {
        if options.relations.is_empty() {
            touched.contains(index as u32)
        } else {
            options.relations.contains(name)
        }
    };
    let relations =
        lowered.relations.iter().enumerate().filter(is_wanted).map(|(index, name)| Relation {
            name: name.clone(),
            parts: finished
                .iter_mut()
                .map(|graph| (Arc::clone(&graph.names), std::mem::take(&mut graph.rows[index])))
                .collect(),
        });
    Ok(Relations { relations: relations.collect(), rewritten: None })
}
