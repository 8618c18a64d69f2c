//! Takes the atoms and patterns of a rule apart into goals and effects.

use super::{Lowerer, edge_in};

use crate::bits::Set;
use crate::rules::ast::{self, Atom, Comparison, Kind, Pattern, Term};
use crate::rules::rule::{Effect, Goal, Rule, SOURCE, TARGET, Variable};
use crate::rules::schema::DELETED;
use crate::source::Diagnostic;
use crate::source::cursor::Result;

impl<'a> Lowerer<'a, '_> {
    pub(super) fn effect(&mut self, atom: &Atom<'a>) -> Result<Effect> {
        let error = || {
            Diagnostic::error("an effect is an edge between two variables, perhaps after `NOT`")
                .at(atom.text)
        };
        let (edge, adds) =
            edge_in(atom).filter(|(edge, _)| edge.order.is_none()).ok_or_else(error)?;
        let [Term::Name(from), Term::Name(to)] = edge.terms[..] else { return Err(error()) };
        let mut ends = [self.variable(from), self.variable(to)];
        ends.rotate_left(edge.is_reversed.into());
        self.stands(ends[SOURCE], edge.relation, SOURCE)?;
        Ok(Effect { relation: self.stands(ends[TARGET], edge.relation, TARGET)?, ends, adds })
    }

    /// What follows a `FORALL` and mentions its variable is its condition.
    pub(super) fn test(&mut self, atoms: &[Atom<'a>]) -> Result<Vec<Goal>> {
        let (mut goals, mut universal) = (Vec::new(), None);
        for atom in atoms {
            let mut own = Vec::new();
            if let Kind::ForAll(name, range) = &atom.kind {
                let misuse = |problem: &str| Err(Diagnostic::error(problem).at(atom.text));
                let (is_known, edge) = (self.find(name).is_some(), edge_in(range));
                match (edge, &universal) {
                    (_, Some(_)) => return misuse("a rule can have only one `FORALL`"),
                    _ if is_known => {
                        return misuse("the variable of a `FORALL` cannot occur before it");
                    }
                    (Some((edge, true)), _)
                        if edge.order.is_none()
                            && matches!(edge.terms[..], [Term::Name(owner), Term::Name(each)] if each == *name && owner != each) =>
                    {
                        self.edge(edge, true, &mut own)?;
                        let Some(Goal::Edge(relation, ends, _)) = own.pop() else {
                            return misuse("`FORALL` needs an edge");
                        };
                        let side = usize::from(edge.is_reversed);
                        universal = Some((relation, side, ends[side], ends[1 - side], Vec::new()));
                    }
                    _ => return misuse("`FORALL v:` needs an edge from a variable to `v`"),
                }
            } else {
                self.atom(atom, true, &mut own)?;
            }
            match &mut universal {
                Some((.., each, conditions))
                    if own.iter().any(|goal| goal.variables().contains(each)) =>
                {
                    conditions.extend(own)
                }
                _ => goals.extend(own),
            }
        }
        goals.extend(universal.map(|(relation, side, owner, each, goals)| {
            let shared = goals
                .iter()
                .flat_map(Goal::variables)
                .filter(|&variable| variable != each && self.variables[variable.index()].1);
            Goal::ForAll {
                relation,
                side,
                owner,
                each,
                free: [owner].into_iter().chain(shared).collect(),
                goals,
            }
        }));
        Ok(goals)
    }

    /// Leaves to each negated pattern the variables that occur nowhere else, and moves what is
    /// declared of an inner variable to where that is bound.
    pub(super) fn close_scopes(&self, rule: &mut Rule, text: &str) -> Result<()> {
        let outside: Vec<Variable> = rule
            .effects
            .iter()
            .flat_map(|effect| effect.ends)
            .chain(rule.deleted.iter().copied())
            .collect();
        let each = rule
            .goals
            .iter()
            .find_map(|goal| if let Goal::ForAll { each, .. } = goal { Some(*each) } else { None });
        if each.is_some_and(|each| outside.contains(&each)) {
            return Err(
                Diagnostic::error("the variable of a `FORALL` cannot occur in an effect").at(text)
            );
        }
        narrow(&mut rule.goals, &outside);
        Ok(())
    }

    pub(super) fn atom(
        &mut self,
        atom: &Atom<'a>,
        is_wanted: bool,
        goals: &mut Vec<Goal>,
    ) -> Result<()> {
        match &atom.kind {
            Kind::Not(inner) => self.atom(inner, !is_wanted, goals)?,
            Kind::Edge(edge) if is_wanted || edge.order.is_none() => {
                self.edge(edge, is_wanted, goals)?
            }
            Kind::Match(name, matches, pattern) => {
                let variable = self.variable(name);
                self.pattern(variable, *matches == is_wanted, pattern, goals)?;
            }
            Kind::ForAll(..) => {
                return Err(Diagnostic::error("a `FORALL` cannot be negated").at(atom.text));
            }
            _ if !is_wanted => {
                let mut inner = Vec::new();
                self.atom(atom, true, &mut inner)?;
                goals.push(Goal::Absent {
                    free: inner.iter().flat_map(Goal::variables).collect(),
                    goals: inner,
                });
            }
            &Kind::Compare(left, comparison, right) => {
                let ends = [self.variable(left), self.variable(right)];
                if matches!(comparison, Comparison::Equal | Comparison::NotEqual) {
                    self.typing.unify(self.slot(ends[0]), self.slot(ends[1]));
                } else if let Some(node) = [left, right]
                    .into_iter()
                    .zip(ends)
                    .find(|(_, end)| !self.bound_by_patterns.contains(end))
                {
                    let error = Diagnostic::error(format!(
                        "`{}` is a node, and nodes have no order",
                        node.0
                    ))
                    .at(node.0);
                    return Err(
                        error.help("what an earlier pattern or predicate binds can be ordered")
                    );
                }
                goals.push(Goal::Compare(ends[0], comparison, ends[1]));
            }
            Kind::Call { name, inputs, outputs } => goals.push(self.call(name, inputs, outputs)?),
            Kind::Edge(_) => {}
        }
        Ok(())
    }

    pub(super) fn call(
        &mut self,
        name: &'a str,
        inputs: &[&'a str],
        outputs: &[&'a str],
    ) -> Result<Goal> {
        let [inputs, outputs]: [Vec<Variable>; 2] =
            [inputs, outputs].map(|names| names.iter().map(|name| self.variable(name)).collect());
        if let (DELETED, &[node], []) = (name, &inputs[..], &outputs[..]) {
            return Ok(Goal::Edge(self.relation(DELETED)?, [node; 2], true));
        }
        for &output in &outputs {
            self.bound_by_patterns.insert(output);
            self.typing.mark_grounded(self.slot(output));
        }
        Ok(Goal::Call {
            predicate: self.setting.predicates.find(name, inputs.len(), outputs.len())?,
            inputs,
            outputs,
        })
    }

    pub(super) fn edge(
        &mut self,
        edge: &ast::Edge<'a>,
        is_wanted: bool,
        goals: &mut Vec<Goal>,
    ) -> Result<()> {
        let mut ends =
            edge.terms.iter().map(|term| self.term(term, goals)).collect::<Result<Vec<_>>>()?;
        if edge.is_reversed && edge.order.is_some() {
            return Err(Diagnostic::error("predecessors have no order").at(edge.relation));
        }
        ends.rotate_left(edge.is_reversed.into());
        self.restrict(ends[0], &edge.qualifier, false, goals)?;
        let relation = self.stands(ends[0], edge.relation, SOURCE)?;
        ends[1..].iter().try_for_each(|&end| self.stands(end, edge.relation, TARGET).map(drop))?;
        goals.push(match edge.order {
            Some(order) => Goal::Ordered {
                relation,
                order,
                owner: ends[0],
                anchor: (ends.len() == 3).then_some(ends[1]),
                element: ends[ends.len() - 1],
            },
            None => Goal::Edge(relation, [ends[0], ends[1]], is_wanted),
        });
        Ok(())
    }

    pub(super) fn term(&mut self, term: &Term<'a>, goals: &mut Vec<Goal>) -> Result<Variable> {
        let bare;
        let (variable, matches, pattern) = match term {
            &Term::Name(name) if self.bare_types.contains(name) => {
                bare = Pattern { ty: vec![name], fields: Vec::new() };
                (self.new_variable(name, false), true, &bare)
            }
            Term::Name(name) => return Ok(self.variable(name)),
            Term::Pattern(pattern) => (self.new_variable(pattern.ty[0], false), true, pattern),
            Term::Match(name, matches, pattern) => (self.variable(name), *matches, pattern),
        };
        self.pattern(variable, matches, pattern, goals).map(|()| variable)
    }

    pub(super) fn pattern(
        &mut self,
        variable: Variable,
        matches: bool,
        pattern: &Pattern<'a>,
        goals: &mut Vec<Goal>,
    ) -> Result<()> {
        if !matches {
            // A stand-in takes the pattern's type, which the variable itself need not have.
            let stand_in = self.new_variable(pattern.ty[0], false);
            let mut inner = vec![Goal::Compare(stand_in, Comparison::Equal, variable)];
            self.pattern(stand_in, true, pattern, &mut inner)?;
            let named = inner
                .iter()
                .flat_map(Goal::variables)
                .filter(|own| *own == variable || self.variables[own.index()].1);
            goals.push(Goal::Absent { free: named.collect(), goals: inner });
            return Ok(());
        }
        self.restrict(variable, &pattern.ty, false, goals)?;
        for (field, term) in &pattern.fields {
            let value = self.term(term, goals)?;
            self.bound_by_patterns.insert(value);
            self.stands(variable, field, SOURCE)?;
            goals.push(Goal::Edge(self.stands(value, field, TARGET)?, [variable, value], true));
        }
        Ok(())
    }
}

/// Gives the inner scopes of `goals` their own variables. `outside` are those used around them.
fn narrow(goals: &mut Vec<Goal>, outside: &[Variable]) {
    let restrictions: Vec<Goal> =
        goals.iter().filter(|goal| matches!(goal, Goal::Member(..))).cloned().collect();
    let mut inner_variables = Set::EMPTY;
    for index in 0..goals.len() {
        let others = goals
            .iter()
            .enumerate()
            .filter(|&(other, goal)| other != index && !matches!(goal, Goal::Member(..)));
        let mut around: Vec<Variable> =
            others.flat_map(|(_, goal)| goal.variables()).chain(outside.iter().copied()).collect();
        let (own, inner): (Vec<Variable>, _) = match &mut goals[index] {
            Goal::ForAll { each, goals: inner, free, .. } => {
                around.extend(free.iter().chain([&*each]));
                (vec![*each], inner)
            }
            Goal::Absent { goals: inner, free } => {
                // The first goal of a negated pattern names its subject. Anything else negated shares all.
                around.extend(if matches!(inner[0], Goal::Compare(..)) {
                    inner[0].variables()
                } else {
                    free.clone()
                });
                (free.extract_if(.., |variable| !around.contains(variable)).collect(), inner)
            }
            _ => continue,
        };
        narrow(inner, &around);
        inner
            .extend(restrictions.iter().filter(|goal| own.contains(&goal.variables()[0])).cloned());
        inner_variables.extend(own.iter().map(|variable| variable.index() as u32));
    }
    goals.retain(|goal| !matches!(goal, Goal::Member(variable, _) if inner_variables.contains(variable.index() as u32)));
}
