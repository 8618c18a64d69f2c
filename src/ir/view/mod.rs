//! A function as three-address statements over named variables, for graph rules and data flow.

mod edit;
mod machine;
mod term;
mod values;

use indexmap::IndexSet;

pub(crate) use edit::{Edit, Item};
pub(crate) use machine::MachineView;
pub(crate) use term::{Head, Operator, Term, TermId};
use values::Binding;
pub(crate) use values::ValueView;

use super::{Graph, Module, Origin};
use crate::bits::Set;

/// The sets hold the numbers of terms. A variable's term has the variable's own number.
pub(crate) struct Procedure {
    pub(crate) name: String,
    pub(crate) variables: Vec<Variable>,
    pub(crate) statements: Vec<Statement>,
    /// None is empty.
    pub(crate) blocks: Vec<Block>,
    pub(crate) entry: usize,
    /// Between the blocks.
    pub(crate) flow: Graph,
    /// The terms that only compute from variables and literals.
    pub(crate) expressions: Set,
    terms: IndexSet<Term, hashbrown::DefaultHashBuilder>,
    /// For each variable, the expressions that read it.
    readers: std::cell::OnceCell<Vec<Set>>,
}

pub(crate) struct Variable {
    pub(crate) name: std::borrow::Cow<'static, str>,
    pub(crate) storage: Storage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    /// A slot that only its name reaches.
    Local,
    /// A global, or a slot whose address is taken.
    Shared,
    /// A value of the SSA form.
    Temporary,
    Register,
}

pub(crate) struct Block {
    pub(crate) name: String,
    pub(crate) statements: std::ops::Range<usize>,
    /// If it ends in a conditional branch, the blocks for true and for false.
    pub(crate) branches: [Option<usize>; 2],
}

pub(crate) struct Statement {
    pub(crate) kind: Kind,
    /// What is assigned to: a variable or a place in memory.
    pub(crate) target: Option<TermId>,
    /// What is assigned, called, tested or returned.
    pub(crate) source: Option<TermId>,
    /// Of what is assigned.
    pub(crate) class: Class,
    /// The variables that it may read, those that it surely assigns, and those that it may assign.
    pub(crate) uses: Set,
    pub(crate) defines: Set,
    pub(crate) changes: Set,
    pub(crate) origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A variable gets another.
    Copy,
    /// It gets a literal, an address or an expression.
    Compute,
    Load,
    /// One of the two copies that stand for an operand of a phi.
    Phi,
    Store,
    Call,
    If,
    Switch,
    Jump,
    Return,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Number,
    Pointer,
    Record,
}

impl Procedure {
    fn new(name: &str, variables: Vec<Variable>) -> Procedure {
        let terms = (0..variables.len() as u32).map(Term::Variable).collect();
        let (statements, blocks, flow) = Default::default();
        Procedure {
            name: name.to_owned(),
            variables,
            statements,
            blocks,
            entry: 0,
            flow,
            expressions: Set::EMPTY,
            terms,
            readers: Default::default(),
        }
    }

    /// Calls `visit` on each function in parallel, and gives the results in order. A binary's
    /// statements are its instructions, and its variables the registers.
    pub(crate) fn map<T: Send>(module: &Module, visit: impl Fn(Procedure) -> T + Sync) -> Vec<T> {
        use rayon::prelude::*;
        match &module.machine {
            Some(machine) => {
                let (view, wanted) = (
                    MachineView::new(module, machine),
                    module.declared.iter().collect::<hashbrown::HashSet<_>>(),
                );
                let routines = machine
                    .routines
                    .par_iter()
                    .filter(|routine| wanted.contains(&machine.entries[&routine.entry]));
                routines.map(|routine| visit(view.procedure(routine))).collect()
            }
            None => module
                .functions
                .par_iter()
                .map(|function| visit(ValueView::new(module, function).procedure))
                .collect(),
        }
    }

    /// Has an edge from each statement to those that can follow it.
    pub(crate) fn statement_flow(&self) -> Graph {
        let range = |block: u32| &self.blocks[block as usize].statements;
        let between = self.flow.edges().map(|(from, to)| (range(from).end - 1, range(to).start));
        let within = self
            .blocks
            .iter()
            .flat_map(|block| block.statements.clone().skip(1).map(|next| (next - 1, next)));
        Graph::new(
            self.statements.len(),
            within.chain(between).map(|(from, to)| (from as u32, to as u32)).collect(),
        )
    }

    /// A statement as facts name it: by its number and its text.
    pub(crate) fn statement_name(&self, index: usize) -> String {
        format!("{index}: {}", self.statement_text(&self.statements[index]))
    }

    pub(crate) fn statement_text(&self, statement: &Statement) -> String {
        let mut text = String::new();
        if let Some(target) = statement.target {
            self.write_term(target, &mut text);
            text += " = ";
        }
        text += match statement.kind {
            Kind::If => "if ",
            Kind::Switch => "switch ",
            Kind::Jump => "goto ",
            Kind::Return => "return ",
            _ => "",
        };
        match statement.source {
            Some(source) => self.write_term(source, &mut text),
            None => drop(text.pop()),
        }
        text
    }

    /// The expressions that read any of these variables.
    pub(crate) fn readers_of(&self, variables: &Set) -> Set {
        let readers = self.readers.get_or_init(|| {
            let mut readers = vec![Set::EMPTY; self.variables.len()];
            for expression in self.expressions.iter() {
                self.variables_in(TermId::new(expression as usize))
                    .iter()
                    .for_each(|variable| _ = readers[variable as usize].insert(expression));
            }
            readers
        });
        variables
            .iter()
            .filter_map(|variable| readers.get(variable as usize))
            .fold(Set::EMPTY, |all, more| all.union(more))
    }

    /// Whether it is the variable for `x0`, which only keeps the numbers of the others in line.
    pub(crate) fn is_placeholder(&self, term: TermId) -> bool {
        term.index() == 0
            && self.variables.first().is_some_and(|first| first.storage == Storage::Register)
    }

    /// The expressions that a statement computes.
    pub(crate) fn computed_by(&self, statement: &Statement) -> Set {
        statement
            .source
            .map(TermId::number)
            .into_iter()
            .filter(|&term| self.expressions.contains(term))
            .collect()
    }
}
