//! Resolves the names of rule systems against a schema.

mod declarations;
mod goals;

use hashbrown::HashSet;
use indexmap::{IndexMap, IndexSet};

use super::ast::{self, Atom, Kind};
use super::predicate::Predicates;
use super::rule::{Domain, DomainId, Goal, RelationId, Rule, SOURCE, Side, TARGET, Variable};
use super::schema::{DELETED, Schema};
use super::typing::{SlotId, Typing};
use crate::bits::Set;
use crate::source::cursor::Result;
use crate::source::{Diagnostic, Span, closest};

/// The systems that are to run, with all that they refer to.
pub(super) struct Lowered {
    pub(super) schema: Schema,
    pub(super) relations: IndexSet<String>,
    pub(super) domains: IndexSet<Domain>,
    pub(super) strata: Vec<Vec<Rule>>,
}

impl Lowered {
    /// The relations that stand in some rule's effect.
    pub(super) fn written(&self) -> Set {
        let effects = self.strata.iter().flatten().flat_map(|rule| &rule.effects);
        effects.map(|effect| effect.relation.index() as u32).collect()
    }
}

/// What the caller supplies.
pub(super) struct Setting<'s> {
    pub(super) predicates: &'s Predicates,
    pub(super) given: &'s IndexMap<String, Vec<String>>,
    /// Whether some node of the facts is both a source and a target of the relation.
    pub(super) is_homogeneous: &'s dyn Fn(&str) -> bool,
    /// Whether unknown relations and types are to be believed, as there is no graph yet.
    pub(super) is_open: bool,
}

struct Lowerer<'a, 's> {
    lowered: Lowered,
    setting: &'s Setting<'s>,
    typing: Typing<'a>,
    written: HashSet<&'a str>,
    /// The pairs of a finer and a coarser type.
    finer: HashSet<(&'a str, &'a str)>,
    /// The graphs that ranges name, each with whether it is by its target side.
    ranged: Vec<(&'a str, bool)>,
    /// For each rule so far, the slots of its variables.
    slots: Vec<Vec<SlotId>>,
    /// The variables of the current rule, by name where they have one.
    variables: Vec<(&'a str, bool)>,
    bound_by_patterns: HashSet<Variable>,
    /// The names in the current rule that stand for types.
    bare_types: HashSet<&'a str>,
    is_in_effect: bool,
}

pub(super) fn lower<'a>(
    file: &ast::File<'a>,
    systems: &[&ast::System<'a>],
    schema: Schema,
    setting: &Setting<'_>,
) -> Result<Lowered> {
    let lowered = Lowered {
        schema,
        relations: IndexSet::from([DELETED.to_owned()]),
        domains: IndexSet::new(),
        strata: Vec::new(),
    };
    let (typing, written, finer, ranged, slots, variables, bound_by_patterns, bare_types) =
        Default::default();
    let mut lowerer = Lowerer {
        lowered,
        setting,
        typing,
        written,
        finer,
        ranged,
        slots,
        variables,
        bound_by_patterns,
        bare_types,
        is_in_effect: false,
    };
    lowerer.survey(file, systems)?;
    for system in systems {
        for stratum in &system.strata {
            let rules = stratum
                .rules
                .iter()
                .map(|rule| lowerer.rule(system, stratum, rule))
                .collect::<Result<_>>()?;
            lowerer.lowered.strata.push(rules);
        }
    }
    lowerer.finish()
}

fn edge_in<'e, 'a>(atom: &'e Atom<'a>) -> Option<(&'e ast::Edge<'a>, bool)> {
    match &atom.kind {
        Kind::Edge(edge) => Some((edge, true)),
        Kind::Not(inner) => edge_in(inner).map(|(edge, is_wanted)| (edge, !is_wanted)),
        _ => None,
    }
}

impl<'a> Lowerer<'a, '_> {
    fn finish(mut self) -> Result<Lowered> {
        // A graph whose two sides share nodes has one node set, unless the rules tell them apart.
        let mut roots = |wanted: bool, side: Side| -> Vec<(&str, [SlotId; 2])> {
            let named = self.ranged.iter().filter(|&&(_, is_target)| is_target == wanted);
            let mut columns = |name| {
                let relation =
                    RelationId::new(self.lowered.relations.get_index_of(name).unwrap_or(0));
                [side, 1 - side]
                    .map(|side| self.typing.column(relation, side, false))
                    .map(|slot| self.typing.root(slot))
            };
            named.map(|&(name, _)| (name, columns(name))).collect()
        };
        let (targets, sources) = (roots(true, TARGET), roots(false, SOURCE));
        for (name, [source, target]) in sources {
            if (self.setting.is_homogeneous)(name)
                && targets.iter().all(|(_, [other, _])| *other != target)
            {
                self.typing.unify(source, target);
            }
        }
        let finer = &self.finer;
        let are_compatible = |one: &str, other: &str| {
            let is_within =
                |inner: &str, outer: &str| inner == outer || finer.contains(&(inner, outer));
            is_within(one, other)
                || is_within(other, one)
                || finer.iter().any(|&(inner, outer)| inner == one && is_within(other, outer))
        };
        self.typing.finish(&self.lowered.schema, are_compatible)?;
        for (rule, slots) in self.lowered.strata.iter_mut().flatten().zip(&self.slots) {
            for ((_, domain), &slot) in rule.variables.iter_mut().zip(slots) {
                let found = self
                    .typing
                    .domain(slot, &self.lowered.schema)
                    .or(self.setting.is_open.then(Domain::default));
                *domain =
                    found.map(|found| DomainId::new(self.lowered.domains.insert_full(found).0));
            }
        }
        Ok(self.lowered)
    }

    fn slot(&self, variable: Variable) -> SlotId {
        self.slots[self.slots.len() - 1][variable.index()]
    }

    fn new_variable(&mut self, place: &'a str, is_named: bool) -> Variable {
        let (slot, rule) = (self.typing.variable(place), self.slots.len() - 1);
        self.slots[rule].push(slot);
        self.variables.push((place, is_named));
        Variable::new(self.variables.len() - 1)
    }

    fn find(&self, name: &str) -> Option<Variable> {
        self.variables.iter().position(|&own| own == (name, true)).map(Variable::new)
    }

    fn variable(&mut self, name: &'a str) -> Variable {
        self.find(name).unwrap_or_else(|| self.new_variable(name, true))
    }

    fn relation(&mut self, name: &str) -> Result<RelationId> {
        let schema = &self.lowered.schema;
        if !(schema.relations.contains_key(name)
            || self.written.contains(name)
            || name == DELETED
            || self.setting.is_open)
        {
            let known =
                schema.relations.keys().map(String::as_str).chain(self.written.iter().copied());
            let giver = if schema.is_typed {
                "the schema does not have it"
            } else {
                "there is no file of facts for it"
            };
            return Err(Diagnostic::error(format!("no rule writes `{name}`, and {giver}"))
                .at(name)
                .suggest(closest(name, known)));
        }
        Ok(RelationId::new(self.lowered.relations.insert_full(name.to_owned()).0))
    }

    /// Says that a variable stands on one side of a relation.
    fn stands(&mut self, variable: Variable, name: &str, side: Side) -> Result<RelationId> {
        let (relation, slot, schema) =
            (self.relation(name)?, self.slot(variable), &self.lowered.schema);
        match schema.relations.get(name) {
            Some(Some(sides)) => self.typing.require(slot, &sides[side], schema, name)?,
            _ if name == DELETED => {}
            given => {
                let column = self.typing.column(relation, side, given.is_some());
                self.typing.stand(slot, column, self.is_in_effect);
            }
        }
        Ok(relation)
    }

    /// A declaration about facts that say nothing of the type only serves the check for mismatches.
    fn restrict(
        &mut self,
        variable: Variable,
        ty: &[&'a str],
        is_declared: bool,
        goals: &mut Vec<Goal>,
    ) -> Result<()> {
        let slot = self.slot(variable);
        for (position, &name) in ty.iter().enumerate() {
            let (schema, is_domain) =
                (&self.lowered.schema, position + 1 < ty.len() || is_declared && ty.len() == 1);
            if is_domain && !schema.is_typed && !self.setting.is_open {
                self.typing.declare(slot, name);
            }
            match schema.types.get(name) {
                Some(kinds) => {
                    self.typing.require(slot, kinds, schema, name)?;
                    goals.push(
                        self.member(variable, Domain { kinds: kinds.clone(), ..Domain::default() }),
                    );
                }
                None if self.setting.is_open || !schema.is_typed && (is_domain || is_declared) => {}
                None => {
                    let error = Diagnostic::error(format!("there is no type `{name}`"))
                        .at(name)
                        .suggest(closest(name, schema.types.keys().map(String::as_str)));
                    return Err(if schema.is_typed {
                        error
                    } else {
                        error.help(format!("`{name}.facts` would list its nodes, one on each line"))
                    });
                }
            }
        }
        Ok(())
    }

    fn member(&mut self, variable: Variable, domain: Domain) -> Goal {
        Goal::Member(variable, DomainId::new(self.lowered.domains.insert_full(domain).0))
    }

    fn rule(
        &mut self,
        system: &ast::System<'a>,
        stratum: &ast::Stratum<'a>,
        rule: &ast::Rule<'a>,
    ) -> Result<Rule> {
        self.slots.push(Vec::new());
        (self.variables, self.bound_by_patterns) = Default::default();
        self.find_bare_types(stratum, rule);
        let mut goals = self.test(&rule.test)?;
        let in_test = self.variables.len();
        let tested = |lowerer: &Self, name: &str| {
            lowerer.find(name).filter(|variable| variable.index() < in_test)
        };
        let unmatched = |name: &str| {
            Diagnostic::error(format!("`{name}` is deleted, but the rule's test does not match it"))
                .at(name)
        };
        let deleted = rule
            .deleted
            .iter()
            .map(|name| tested(self, name).ok_or_else(|| unmatched(name)))
            .collect::<Result<Vec<_>>>()?;
        let added = rule
            .added
            .iter()
            .map(|(name, ty)| self.addition(name, ty))
            .collect::<Result<Vec<_>>>()?;
        self.is_in_effect = true;
        let effects =
            rule.effects.iter().map(|atom| self.effect(atom)).collect::<Result<Vec<_>>>()?;
        self.is_in_effect = false;
        for (effect, atom) in effects.iter().zip(&rule.effects) {
            let problem = match effect.adds {
                false if effect.ends.iter().any(|end| added.iter().any(|(new, _)| new == end)) => {
                    "a new node has no edge to delete"
                }
                true if rule.modes.free && effect.ends.iter().any(|end| deleted.contains(end)) => {
                    "this adds an edge to a node that is freed"
                }
                _ => continue,
            };
            return Err(Diagnostic::error(problem).at(atom.text));
        }
        let is_single_source =
            self.apply_declarations(system, stratum, rule, &added, &mut goals)?;
        let variables = self.variables.iter().map(|&(name, _)| (Span::from(name), None)).collect();
        let place = Span::from(rule.text.lines().next().unwrap_or_default());
        let mut lowered = Rule {
            place,
            variables,
            goals,
            effects,
            deleted,
            modes: rule.modes,
            added,
            is_fact: rule.test.is_empty(),
            is_single_source,
        };
        self.close_scopes(&mut lowered, rule.text)?;
        if !system.rewrites && !lowered.is_fact && !lowered.only_adds_edges() {
            return Err(Diagnostic::error("the rules of an `EARS` only add edges")
                .at(place)
                .help("a `GRS` may also delete and create"));
        }
        Ok(lowered)
    }
}
