//! Resolves the names of rule systems against a schema, and takes their patterns apart.

use hashbrown::{HashMap, HashSet};
use indexmap::{IndexMap, IndexSet};

use super::ast::{self, Atom, Comparison, Kind, Pattern, Range, Term};
use super::predicate::Predicates;
use super::rule::{
    Domain, DomainId, Effect, Goal, RelationId, Rule, SOURCE, Side, TARGET, Variable,
};
use super::schema::{DELETED, Schema, Writing, writing};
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
    /// Finds the relations and types that the file itself brings in.
    fn survey(&mut self, file: &ast::File<'a>, systems: &[&ast::System<'a>]) -> Result<()> {
        let schema = &mut self.lowered.schema;
        for rule in
            systems.iter().flat_map(|system| &system.strata).flat_map(|stratum| &stratum.rules)
        {
            for (edge, _) in rule.effects.iter().filter_map(edge_in) {
                self.written.insert(edge.relation);
                match writing(edge.relation).filter(|_| schema.is_typed) {
                    Some(Writing::Hides) => drop(schema.relations.shift_remove(edge.relation)),
                    Some(Writing::Refused) => {
                        let error = Diagnostic::error(format!(
                            "`{}` belongs to the schema, and rules cannot change it",
                            edge.relation
                        ));
                        return Err(error.at(edge.relation).help(
                            "code is rewritten through `Stmts`, `Target`, `Source` and `Value`",
                        ));
                    }
                    _ => {}
                }
            }
            for kind in rule.added.iter().filter_map(|(_, ty)| ty.last()) {
                if !schema.is_typed || !schema.types.contains_key(*kind) {
                    schema.kind(kind);
                }
            }
        }
        self.refine(file)
    }

    fn refine(&mut self, file: &ast::File<'a>) -> Result<()> {
        const MAX_TYPES: usize = 512;
        let schema = &mut self.lowered.schema;
        let names: IndexSet<&'a str> = file.finer.iter().flatten().copied().collect();
        if let Some(name) = names.get_index(MAX_TYPES) {
            return Err(Diagnostic::error(format!(
                "`FINER` has more types than the limit of {MAX_TYPES}"
            ))
            .at(*name));
        }
        let index = |name: &str| names.get_index_of(name).unwrap_or(0) as u32;
        let pairs = || file.finer.iter().flat_map(|chain| chain.windows(2));
        let graph = crate::ir::Graph::new(
            names.len(),
            pairs().map(|pair| (index(pair[0]), index(pair[1]))).collect(),
        );
        let before = schema.types.clone();
        for &finer in &names {
            let above = graph.reverse_postorder(graph.successors(index(finer)).iter().copied());
            for coarser in above.into_iter().map(|coarser| names[coarser as usize]) {
                let kinds = before.get(finer).cloned().unwrap_or_default();
                let is_contradicted = schema.is_typed
                    && before.get(coarser).is_some_and(|fixed| !kinds.difference(fixed).is_empty());
                if coarser == finer || is_contradicted {
                    return Err(Diagnostic::error(format!(
                        "`{finer}` cannot be finer than `{coarser}`"
                    ))
                    .at(finer));
                } else if !kinds.is_empty() {
                    schema.types.entry(coarser.to_owned()).or_default().absorb(&kinds);
                }
                self.finer.insert((finer, coarser));
            }
        }
        Ok(())
    }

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

    /// A name is a type if the schema has it, nothing declares it, and the rule has it only once.
    fn find_bare_types(&mut self, stratum: &ast::Stratum<'a>, rule: &ast::Rule<'a>) {
        let mut counts: HashMap<&'a str, usize> = HashMap::new();
        let words =
            rule.text.split(|character: char| !character.is_alphanumeric() && character != '_');
        let is_plain = |word: &&str| {
            let after = &rule.text[word.as_ptr().addr() - rule.text.as_ptr().addr() + word.len()..];
            !after.trim_start().starts_with(['{', '(', '@'])
        };
        words
            .filter(|word| self.lowered.schema.types.contains_key(*word))
            .filter(is_plain)
            .for_each(|word| *counts.entry(word).or_default() += 1);
        let declared = stratum
            .ranges
            .iter()
            .map(|&(name, _)| name)
            .chain(stratum.declarations.iter().map(|&(name, _)| name));
        declared.for_each(|name| _ = counts.remove(name));
        self.bare_types =
            counts.into_iter().filter(|&(_, count)| count == 1).map(|(name, _)| name).collect();
    }

    /// Applies the ranges, parameters and declarations, and says whether this is a single-source rule.
    fn apply_declarations(
        &mut self,
        system: &ast::System<'a>,
        stratum: &ast::Stratum<'a>,
        rule: &ast::Rule<'a>,
        added: &[(Variable, u32)],
        goals: &mut Vec<Goal>,
    ) -> Result<bool> {
        let matched = |lowerer: &Self, name: &str| {
            lowerer.find(name).filter(|variable| added.iter().all(|(new, _)| new != variable))
        };
        let (mut is_single_source, mut given) = (false, Vec::new());
        for (name, ty) in stratum.declarations.iter().chain(&system.parameters) {
            matched(self, name)
                .map(|variable| self.restrict(variable, ty, true, goals))
                .transpose()?;
        }
        given.extend(system.parameters.iter().map(|&(name, _)| name));
        for (name, range) in &stratum.ranges {
            let Some(variable) = matched(self, name) else { continue };
            match *range {
                Range::Graph(graph, is_target) => {
                    self.stands(variable, graph, usize::from(is_target))?;
                    self.ranged.push((graph, is_target));
                    continue;
                }
                Range::Given(ty) => self.restrict(variable, &[ty], true, goals)?,
                Range::SingleSource(ty, result, element) => {
                    self.restrict(variable, &[ty], true, goals)?;
                    for (edge, _) in rule
                        .effects
                        .iter()
                        .filter_map(edge_in)
                        .filter(|(edge, _)| edge.relation == result)
                    {
                        is_single_source = true;
                        let found = if let Term::Name(found) = edge.terms[1] {
                            matched(self, found)
                        } else {
                            None
                        };
                        found
                            .map(|found| self.restrict(found, &[element], true, goals))
                            .transpose()?;
                    }
                }
            }
            given.push(name);
        }
        for name in given {
            if let Some((variable, nodes)) = matched(self, name).zip(self.setting.given.get(name)) {
                goals.push(
                    self.member(
                        variable,
                        Domain { given: Some(nodes.clone()), ..Domain::default() },
                    ),
                );
            }
        }
        Ok(is_single_source)
    }

    fn addition(&mut self, name: &'a str, ty: &[&'a str]) -> Result<(Variable, u32)> {
        if self.find(name).is_some() {
            return Err(Diagnostic::error(format!(
                "`{name}` is a new node, but the rule has that name already"
            ))
            .at(name));
        }
        let (variable, operator) = (self.variable(name), ty[ty.len() - 1]);
        self.restrict(variable, ty, false, &mut Vec::new())?;
        let schema = &self.lowered.schema;
        let of_domain = || {
            schema
                .types
                .get(operator)?
                .iter()
                .next()
                .filter(|_| matches!(operator, "Assign" | "mirAssign"))
        };
        let kind = schema.kinds.get_index_of(operator).map(|kind| kind as u32).or_else(of_domain);
        let error = || {
            Diagnostic::error(format!("a new node needs an operator, and `{operator}` is a domain"))
                .at(operator)
        };
        Ok((variable, kind.ok_or_else(error)?))
    }

    fn effect(&mut self, atom: &Atom<'a>) -> Result<Effect> {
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
    fn test(&mut self, atoms: &[Atom<'a>]) -> Result<Vec<Goal>> {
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
    fn close_scopes(&self, rule: &mut Rule, text: &str) -> Result<()> {
        let mut outside: Vec<Variable> = rule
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
        narrow(&mut rule.goals, &mut outside);
        Ok(())
    }

    fn atom(&mut self, atom: &Atom<'a>, is_wanted: bool, goals: &mut Vec<Goal>) -> Result<()> {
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

    fn call(&mut self, name: &'a str, inputs: &[&'a str], outputs: &[&'a str]) -> Result<Goal> {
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

    fn edge(&mut self, edge: &ast::Edge<'a>, is_wanted: bool, goals: &mut Vec<Goal>) -> Result<()> {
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

    fn term(&mut self, term: &Term<'a>, goals: &mut Vec<Goal>) -> Result<Variable> {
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

    fn pattern(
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
fn narrow(goals: &mut Vec<Goal>, outside: &mut Vec<Variable>) {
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
        narrow(inner, &mut around);
        inner
            .extend(restrictions.iter().filter(|goal| own.contains(&goal.variables()[0])).cloned());
        inner_variables.extend(own.iter().map(|variable| variable.index() as u32));
    }
    goals.retain(|goal| !matches!(goal, Goal::Member(variable, _) if inner_variables.contains(variable.index() as u32)));
}
