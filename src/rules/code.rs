//! A procedure as a graph, and the changes to its code that a rewritten graph asks for.

use super::graph::{Edges, Graph, Names};
use super::lower::Lowered;
use super::rule::SOURCE;
use super::schema::NodeKind;
use crate::bits::Set;
use crate::ir::view::{
    Edit, Head, Item, Kind, Procedure, Statement, Storage, Term, TermId, ValueView,
};

/// The nodes are the procedure, and then its blocks, statements, terms and operands.
pub(super) struct Layout<'p> {
    procedure: &'p Procedure,
    /// The statement and the value of each operand.
    operands: Vec<(usize, TermId)>,
}

impl<'p> Layout<'p> {
    pub(super) fn new(procedure: &'p Procedure, view: Option<&ValueView<'_>>) -> Layout<'p> {
        let mut operands = Vec::new();
        for (index, statement) in procedure.statements.iter().enumerate() {
            let mut terms = Vec::new();
            match view {
                Some(view) => terms.extend(view.links[index].slots.iter().map(|slot| slot.term)),
                None => {
                    let stored_to = statement.target.filter(|_| statement.kind == Kind::Store);
                    statement
                        .source
                        .into_iter()
                        .chain(stored_to)
                        .for_each(|term| leaves(procedure, term, &mut terms));
                }
            }
            operands.extend(terms.into_iter().map(|term| (index, term)));
        }
        Layout { procedure, operands }
    }

    fn block(&self, index: usize) -> u32 {
        1 + index as u32
    }

    fn statement(&self, index: usize) -> u32 {
        self.block(self.procedure.blocks.len() + index)
    }

    fn term(&self, number: u32) -> u32 {
        self.statement(self.procedure.statements.len()) + number
    }

    fn operand(&self, index: usize) -> u32 {
        self.term((self.procedure.term_count() + index) as u32)
    }

    fn terms(&self) -> impl Iterator<Item = TermId> + use<> {
        (0..self.procedure.term_count()).map(TermId::new)
    }

    pub(super) fn graph(&self, lowered: &Lowered, mut relations: Vec<Edges>) -> Graph {
        let procedure = self.procedure;
        let mut nodes = vec![(procedure.name.clone(), Some(NodeKind::Procedure))];
        nodes.extend(
            procedure.blocks.iter().map(|block| (block.name.clone(), Some(NodeKind::Block))),
        );
        nodes.extend(procedure.statements.iter().enumerate().map(|(index, statement)| {
            (procedure.statement_name(index), Some(statement_kind(statement)))
        }));
        nodes.extend(
            self.terms().map(|term| (procedure.term_text(term), term_kind(procedure, term))),
        );
        for same_statement in self.operands.chunk_by(|one, other| one.0 == other.0) {
            nodes.extend((0..same_statement.len()).map(|position| {
                (format!("{}.{position}", same_statement[0].0), Some(NodeKind::Operand))
            }));
        }
        let mut members = vec![Set::EMPTY; lowered.schema.kinds.len()];
        nodes.iter().zip(0..).for_each(|((_, kind), node)| {
            kind.iter().for_each(|&kind| _ = members[kind as usize].insert(node))
        });
        for (name, edges) in lowered
            .relations
            .iter()
            .zip(&mut relations)
            .filter(|(name, _)| lowered.schema.relations.contains_key(*name))
        {
            self.edges(name, &mut |from, to| drop(edges.add(from, &Set::of(to))));
        }
        let names = Names::new(nodes.into_iter().map(|(name, _)| name).collect());
        Graph { names, prefix: format!("{}/", procedure.name), members, relations }
    }

    fn edges(&self, relation: &str, add: &mut dyn FnMut(u32, u32)) {
        let procedure = self.procedure;
        let blocks = || procedure.blocks.iter().enumerate();
        match relation {
            "Body" => add(0, 0),
            "LinearBlocks" => blocks().for_each(|(index, _)| add(0, self.block(index))),
            "Entry" => add(0, self.block(procedure.entry)),
            "Variables" => self
                .terms()
                .take(procedure.variables.len())
                .filter(|&term| term_kind(procedure, term).is_some())
                .for_each(|term| add(0, self.term(term.number()))),
            "Blocks" => procedure
                .flow
                .edges()
                .for_each(|(from, to)| add(self.block(from as usize), self.block(to as usize))),
            "Stmts" => blocks().for_each(|(index, block)| {
                block
                    .statements
                    .clone()
                    .for_each(|member| add(self.block(index), self.statement(member)))
            }),
            "Next" => procedure.statement_flow().edges().for_each(|(from, to)| {
                add(self.statement(from as usize), self.statement(to as usize))
            }),
            "Then" | "Else" => {
                for (_, block) in blocks() {
                    let target = block.branches[usize::from(relation == "Else")]
                        .map(|target| procedure.blocks[target].statements.start);
                    target.inspect(|&target| {
                        add(self.statement(block.statements.end - 1), self.statement(target))
                    });
                }
            }
            "Operands" => self.operands.iter().enumerate().for_each(|(index, &(statement, _))| {
                add(self.statement(statement), self.operand(index))
            }),
            "Value" => {
                self.operands.iter().enumerate().for_each(|(index, (_, term))| {
                    add(self.operand(index), self.term(term.number()))
                })
            }
            "Reads" | "Operator" | "Left" | "Right" => {
                for term in
                    self.terms().filter(|&term| matches!(procedure.term(term), Term::Node(..)))
                {
                    self.parts(relation, term)
                        .iter()
                        .for_each(|part| add(self.term(term.number()), self.term(part)));
                }
            }
            "USED" | "DEFINED" | "COMPOUT" | "TRANSP" => {
                blocks().for_each(|(index, block)| {
                    self.summary(relation, &procedure.statements[block.statements.clone()])
                        .iter()
                        .for_each(|term| add(self.block(index), self.term(term)))
                });
            }
            _ => {
                for (index, statement) in procedure.statements.iter().enumerate() {
                    self.of_statement(relation, statement)
                        .iter()
                        .for_each(|term| add(self.statement(index), self.term(term)));
                }
            }
        }
    }

    fn of_statement(&self, relation: &str, statement: &Statement) -> Set {
        match relation {
            "Target" => statement.target.map(TermId::number).into_iter().collect(),
            "Source" => statement.source.map(TermId::number).into_iter().collect(),
            "Uses" => statement.uses.clone(),
            "Defines" => statement.defines.clone(),
            "Changes" => statement.changes.clone(),
            _ => self.procedure.computed_by(statement),
        }
    }

    fn parts(&self, relation: &str, term: TermId) -> Set {
        match (relation, self.procedure.term(term)) {
            ("Reads", _) => self.procedure.variables_in(term),
            (_, Term::Node(Head::Operation, parts)) => {
                let position =
                    ["Operator", "Left", "Right"].iter().position(|name| *name == relation);
                position
                    .and_then(|position| parts.get(position))
                    .map(|part| part.number())
                    .into_iter()
                    .collect()
            }
            _ => Set::EMPTY,
        }
    }

    fn summary(&self, relation: &str, statements: &[Statement]) -> Set {
        let spoiled = |statement: &Statement| self.procedure.readers_of(&statement.changes);
        match relation {
            "USED" => statements.iter().rev().fold(Set::EMPTY, |later, statement| {
                later.difference(&statement.defines).union(&statement.uses)
            }),
            "DEFINED" => {
                statements.iter().fold(Set::EMPTY, |all, statement| all.union(&statement.defines))
            }
            "COMPOUT" => statements.iter().fold(Set::EMPTY, |all, statement| {
                all.union(&self.procedure.computed_by(statement)).difference(&spoiled(statement))
            }),
            _ => statements.iter().fold(self.procedure.expressions.clone(), |left, statement| {
                left.difference(&spoiled(statement))
            }),
        }
    }

    /// For each block, what its statements have become.
    pub(super) fn edits(&self, lowered: &Lowered, graph: &Graph) -> Result<Vec<Vec<Edit>>, String> {
        let relation =
            |name: &str| lowered.relations.get_index_of(name).map(|index| &graph.relations[index]);
        let item =
            |node: u32| match node.checked_sub(self.term(0)).filter(|_| node < self.operand(0)) {
                Some(number) => Ok(Item::Term(TermId::new(number as usize))),
                None if node >= self.operand(self.operands.len())
                    && graph.members[NodeKind::Local as usize].contains(node) =>
                {
                    Ok(Item::NewLocal(node))
                }
                None => Err(format!(
                    "`{}` is not a term of the code, nor a new `Local`",
                    graph.names.get(node)
                )),
            };
        // What a node's one edge leads to, if that is not what it was.
        let changed = |name: &str, node: u32, old: Option<TermId>| {
            let Some(row) = relation(name).map(|edges| edges.row(SOURCE, node)) else {
                return Ok(None);
            };
            match row.iter().collect::<Vec<_>>()[..] {
                ref targets if targets == old.map(|old| self.term(old.number())).as_slice() => {
                    Ok(None)
                }
                [target] => item(target).map(Some),
                _ => Err(format!(
                    "`{}` is left with {} edges of `{name}`, and needs one",
                    graph.names.get(node),
                    row.len()
                )),
            }
        };
        let edit = |node: u32| {
            let index = (node as usize)
                .checked_sub(self.statement(0) as usize)
                .filter(|_| node < self.term(0));
            let old = index.map(|index| &self.procedure.statements[index]);
            let first = self.operands.partition_point(|&(statement, _)| Some(statement) < index);
            let operands = self.operands[first..]
                .iter()
                .take_while(|&&(statement, _)| Some(statement) == index)
                .zip(first..);
            Ok(Edit {
                statement: index,
                target: changed("Target", node, old.and_then(|old| old.target))?,
                source: changed("Source", node, old.and_then(|old| old.source))?,
                operands: operands
                    .map(|(&(_, term), operand)| {
                        changed("Value", self.operand(operand), Some(term))
                    })
                    .collect::<Result<_, _>>()?,
            })
        };
        let statements =
            |block: usize| relation("Stmts").map_or(&[][..], |edges| edges.list(self.block(block)));
        (0..self.procedure.blocks.len())
            .map(|block| statements(block).iter().copied().map(edit).collect())
            .collect()
    }
}

fn leaves(procedure: &Procedure, term: TermId, found: &mut Vec<TermId>) {
    match procedure.term(term) {
        Term::Node(_, parts) => parts.iter().for_each(|&part| leaves(procedure, part, found)),
        Term::Operator(_) => {}
        _ => found.push(term),
    }
}

fn statement_kind(statement: &Statement) -> NodeKind {
    match statement.kind {
        Kind::Copy => NodeKind::Copy,
        Kind::Compute => NodeKind::Compute,
        Kind::Load => NodeKind::Load,
        Kind::Phi => NodeKind::Phi,
        Kind::Store => NodeKind::Store,
        Kind::Call => NodeKind::Call,
        Kind::If => NodeKind::If,
        Kind::Switch => NodeKind::Switch,
        Kind::Jump => NodeKind::Jump,
        Kind::Return => NodeKind::Return,
        Kind::Other => NodeKind::Other,
    }
}

fn term_kind(procedure: &Procedure, term: TermId) -> Option<NodeKind> {
    Some(match *procedure.term(term) {
        _ if procedure.is_placeholder(term) => return None,
        Term::Variable(variable) => match procedure.variables[variable as usize].storage {
            Storage::Local => NodeKind::Local,
            Storage::Shared => NodeKind::Shared,
            Storage::Temporary => NodeKind::Temporary,
            Storage::Register => NodeKind::Register,
        },
        Term::Integer(..) | Term::Literal(..) => NodeKind::Literal,
        Term::Function(_) => NodeKind::Function,
        Term::Operator(_) => NodeKind::Symbol,
        Term::Node(..) if procedure.expressions.contains(term.number()) => NodeKind::Expression,
        Term::Node(..) => NodeKind::Access,
    })
}
