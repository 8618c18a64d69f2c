//! A function's values as statements. Locals and globals are variables, and so is each value that
//! cannot be folded into the statement that uses it: `x = a + b` stands for two loads, an addition
//! and a store.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::{
    Block, Class, Head, Kind, Operator, Procedure, Statement, Storage, Term, TermId, Variable,
};
use crate::bits::Set;
use crate::ir::promote::{is_hint, plain_locals};
use crate::ir::{
    Base, BlockId, Function, Module, Op, Shape, Spelling, SymbolKind, Type, Value, ValueId,
};

/// What a term stands for in the function.
#[derive(Clone, Copy)]
pub(super) enum Binding {
    /// The contents, of this type, of a slot or a global.
    Contents(ValueId, Type),
    Value(ValueId),
    /// What a phi is about to take.
    Incoming(ValueId),
}

/// An operand of an instruction that a statement shows as a variable or a literal.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    pub(crate) user: ValueId,
    pub(crate) position: usize,
    pub(crate) term: TermId,
}

/// What a statement stands for.
#[derive(Default)]
pub(crate) struct Link {
    /// The copy that feeds a phi has none of its own.
    pub(crate) root: Option<ValueId>,
    pub(crate) slots: Vec<Slot>,
}

pub(crate) struct ValueView<'m> {
    pub(super) module: &'m Module,
    pub(super) function: &'m Function,
    pub(crate) procedure: Procedure,
    pub(crate) links: Vec<Link>,
    /// For the variables and literals, and for each expression one instruction that computes it.
    pub(super) bindings: HashMap<TermId, Binding>,
    /// Whether an instruction is shown within a later statement.
    pub(super) is_folded: Vec<bool>,
    /// By the value that is its address.
    places: HashMap<ValueId, (TermId, Type)>,
    temporaries: HashMap<ValueId, TermId>,
    incoming: HashMap<ValueId, TermId>,
    shared: Set,
    globals: Set,
    slots: Vec<Slot>,
}

impl<'m> ValueView<'m> {
    pub(crate) fn new(module: &'m Module, function: &'m Function) -> ValueView<'m> {
        let (links, bindings, places, temporaries, incoming, shared, globals, slots) =
            Default::default();
        let procedure = Procedure::new(module.name_of(function), Vec::new());
        let is_folded = vec![false; function.values.len()];
        let mut view = ValueView {
            module,
            function,
            procedure,
            links,
            bindings,
            is_folded,
            places,
            temporaries,
            incoming,
            shared,
            globals,
            slots,
        };
        view.find_places();
        view.decide_folding();
        view.name_temporaries();
        function.block_ids().for_each(|block| view.block(block));
        view.procedure.flow = function.control_flow();
        view
    }

    fn add_variable(&mut self, name: String, storage: Storage, binding: Binding) -> TermId {
        let id = self.procedure.intern(Term::Variable(self.procedure.variables.len() as u32));
        self.procedure.variables.push(Variable { name: name.into(), storage });
        self.shared.extend((storage == Storage::Shared).then_some(id.number()));
        self.bindings.insert(id, binding);
        id
    }

    fn find_places(&mut self) {
        let (module, function) = (self.module, self.function);
        let plain = plain_locals(module, function);
        for id in
            function.instructions().flat_map(|id| function[id].operands.iter().copied().chain([id]))
        {
            let ty = match function[id].op {
                _ if self.places.contains_key(&id) => continue,
                Op::Local(ty) | Op::ParentLocal(ty, _) if function[id].operands.is_empty() => ty,
                Op::Symbol(symbol)
                    if matches!(module.symbols[symbol].kind, SymbolKind::Data(_)) =>
                {
                    module.symbols[symbol].ty
                }
                _ => continue,
            };
            let storage =
                if plain[id.index()].is_some() { Storage::Local } else { Storage::Shared };
            let variable = self.add_variable(self.name(id), storage, Binding::Contents(id, ty));
            self.globals
                .extend((!matches!(function[id].op, Op::Local(_))).then_some(variable.number()));
            self.places.insert(id, (variable, ty));
        }
    }

    /// Values that a pass made, and lifted ones, have no name that is theirs alone.
    fn name(&self, id: ValueId) -> String {
        let value = &self.function[id];
        let is_own =
            !value.is_derived && (self.module.machine.is_none() || !value.op.is_instruction());
        self.module
            .spell(self.function, id)
            .filter(|name| is_own && !name.is_empty())
            .unwrap_or_else(|| format!("t{}", id.index()))
    }

    /// The variable that an instruction loads or stores whole.
    fn accessed(&self, value: &Value) -> Option<TermId> {
        let &(variable, ty) = self.places.get(value.operands.last()?)?;
        let moved = match value.op {
            Op::Load { is_volatile: false } => value.ty,
            Op::Store { is_volatile: false } => self.function[value.operands[0]].ty,
            _ => return None,
        };
        (moved == ty || moved.is_float() && !self.module.is_loose).then_some(variable)
    }

    /// A store that changes the width of a float is no plain assignment of its operand.
    fn converts(&self, store: &Value) -> bool {
        self.places
            .get(&store.operands[1])
            .is_some_and(|&(_, ty)| ty != self.function[store.operands[0]].ty)
    }

    pub(super) fn is_shown(&self, id: ValueId) -> bool {
        let is_nothing = matches!(self.function[id].op, Op::Nop | Op::Save)
            || is_hint(self.module, self.function, id) && self.function[id].ty == Type::VOID;
        !is_nothing && !self.places.contains_key(&id) && !self.is_folded[id.index()]
    }

    /// Goes backwards through each block, so that it knows where every user is evaluated.
    fn decide_folding(&mut self) {
        let (function, homes) = (self.function, self.function.homes());
        let mut users: Vec<SmallVec<[(ValueId, usize); 1]>> =
            vec![SmallVec::new(); function.values.len()];
        for id in function.instructions() {
            function[id]
                .operands
                .iter()
                .enumerate()
                .for_each(|(position, operand)| users[operand.index()].push((id, position)));
        }
        let mut evaluated_at = vec![0; function.values.len()];
        for block in function.block_ids() {
            let (mut next_statement, mut next_effect) = (usize::MAX, usize::MAX);
            let mut next_store: HashMap<TermId, usize> = HashMap::new();
            for (position, &id) in function.blocks[block].instructions.iter().enumerate().rev() {
                let (value, users) = (&function[id], &users[id.index()][..]);
                let at = |&(user, _): &(ValueId, usize)| {
                    (homes[user.index()] == Some(block) && function[user].op != Op::Phi)
                        .then(|| evaluated_at[user.index()])
                };
                let last_use = users
                    .iter()
                    .map(at)
                    .collect::<Option<Vec<usize>>>()
                    .and_then(|uses| uses.into_iter().max());
                self.is_folded[id.index()] =
                    last_use.is_some_and(|last_use| match (self.accessed(value), users) {
                        (Some(variable), _) => {
                            let is_exposed =
                                self.shared.contains(variable.number()) && next_effect < last_use;
                            !is_exposed
                                && next_store.get(&variable).is_none_or(|&store| store >= last_use)
                        }
                        (None, &[(user, position)]) => {
                            last_use == next_statement && self.can_hold(user, position, id)
                        }
                        _ => false,
                    });
                evaluated_at[id.index()] =
                    last_use.filter(|_| self.is_folded[id.index()]).unwrap_or(position);
                if self.is_shown(id) {
                    next_statement = position;
                    next_store.extend(
                        self.accessed(value)
                            .filter(|_| value.op == Op::STORE)
                            .map(|variable| (variable, position)),
                    );
                    let parts =
                        value.operands.iter().filter(|operand| function[**operand].op.has_effect());
                    if value.op.has_effect() && self.accessed(value).is_none() || parts.count() > 0
                    {
                        next_effect = position;
                    }
                }
            }
        }
    }

    /// Whether a statement stays three-address with `id` written out as this operand.
    fn can_hold(&self, user: ValueId, position: usize, id: ValueId) -> bool {
        let (user, value) = (&self.function[user], &self.function[id]);
        let is_assignable = value.op.is_arithmetic()
            || matches!(value.op, Op::Call(_) | Op::Load { is_volatile: false });
        match user.op {
            Op::Store { .. } if position == 0 => {
                is_assignable && self.accessed(user).is_some() && !self.converts(user)
            }
            Op::Store { .. } | Op::Load { .. } => matches!(value.op, Op::Address(..)),
            Op::Branch => matches!(value.op, Op::Compare(_)),
            _ => false,
        }
    }

    fn name_temporaries(&mut self) {
        let function = self.function;
        for id in function.parameters.iter().copied().chain(function.instructions()) {
            if function[id].ty != Type::VOID && self.is_shown(id) {
                let variable =
                    self.add_variable(self.name(id), Storage::Temporary, Binding::Value(id));
                self.temporaries.insert(id, variable);
            }
            if function[id].op == Op::Phi {
                let variable = self.add_variable(
                    format!("{}'", self.name(id)),
                    Storage::Temporary,
                    Binding::Incoming(id),
                );
                self.incoming.insert(id, variable);
            }
        }
    }

    fn block(&mut self, block: BlockId) {
        let (function, start) = (self.function, self.procedure.statements.len());
        for &id in &function.blocks[block].instructions {
            if function[id].ends_block() {
                let mut targets = function[id].blocks.to_vec();
                targets.sort_unstable();
                targets.dedup();
                for phi in targets.into_iter().flat_map(|target| function.phis(target)) {
                    let Some(position) =
                        function[phi].blocks.iter().position(|&from| from == block)
                    else {
                        continue;
                    };
                    let source = self.operand(phi, position);
                    self.push(phi, None, Kind::Phi, Some(self.incoming[&phi]), Some(source));
                }
            }
            if self.is_shown(id) {
                self.statement(id);
            }
        }
        let name = format!("@{}", function.blocks[block].label);
        let branch = function
            .terminator(block)
            .map(|last| &function[last])
            .filter(|last| last.op == Op::Branch);
        let branches = [0, 1].map(|side| branch.map(|branch| branch.blocks[side].index()));
        self.procedure.blocks.push(Block {
            name,
            statements: start..self.procedure.statements.len(),
            branches,
        });
    }

    fn statement(&mut self, id: ValueId) {
        let (value, result) = (&self.function[id], self.temporaries.get(&id).copied());
        let (kind, target, source) = match value.op {
            Op::Store { .. } => {
                let (variable, mut source) = (self.accessed(value), self.operand(id, 0));
                let stored = value.operands[0];
                let mut kind = if self.is_folded[stored.index()] {
                    self.kind_of(stored, source)
                } else {
                    self.kind_of_operand(source)
                };
                if variable.is_some() && self.converts(value) {
                    (kind, source) = (
                        Kind::Compute,
                        self.procedure.node(Head::Apply("convert".into()), &[source]),
                    );
                }
                (
                    variable.map_or(Kind::Store, |_| kind),
                    Some(variable.unwrap_or_else(|| self.memory(id, 1))),
                    Some(source),
                )
            }
            Op::Phi => (Kind::Phi, result, Some(self.incoming[&id])),
            Op::Jump | Op::FallThrough => (Kind::Jump, None, None),
            Op::Branch => (Kind::If, None, Some(self.operand(id, 0))),
            Op::Switch => (Kind::Switch, None, Some(self.operand(id, 0))),
            Op::Return if value.operands.len() <= 1 => {
                (Kind::Return, None, value.operands.first().map(|_| self.operand(id, 0)))
            }
            Op::Return => (Kind::Return, None, Some(self.apply(id, String::new()))),
            _ => {
                let source = self.computed(id);
                (self.kind_of(id, source), result, Some(source))
            }
        };
        self.push(id, Some(id), kind, target, source);
    }

    fn kind_of_operand(&self, source: TermId) -> Kind {
        if matches!(self.procedure.term(source), Term::Variable(_)) {
            Kind::Copy
        } else {
            Kind::Compute
        }
    }

    fn kind_of(&self, id: ValueId, source: TermId) -> Kind {
        match (&self.function[id].op, self.procedure.term(source)) {
            (_, Term::Node(Head::Call, _)) => Kind::Call,
            (Op::Load { is_volatile: false }, Term::Variable(_)) => Kind::Copy,
            (Op::Load { is_volatile: false }, _) => Kind::Load,
            (op, _) if op.has_effect() => Kind::Other,
            _ => Kind::Compute,
        }
    }

    fn push(
        &mut self,
        id: ValueId,
        root: Option<ValueId>,
        kind: Kind,
        target: Option<TermId>,
        source: Option<TermId>,
    ) {
        let value = &self.function[id];
        let is_variable = |term: &TermId| matches!(self.procedure.term(*term), Term::Variable(_));
        let defines: Set = target.filter(is_variable).map(TermId::number).into_iter().collect();
        let read = source.into_iter().chain(target.filter(|target| !is_variable(target)));
        let named =
            read.fold(Set::EMPTY, |uses, term| uses.union(&self.procedure.variables_in(term)));
        let (uses, changes) = match kind {
            Kind::Call | Kind::Other => (&self.shared, &self.shared),
            Kind::Load => (&self.shared, &Set::EMPTY),
            Kind::Store => (&Set::EMPTY, &self.shared),
            Kind::Return => (&self.globals, &Set::EMPTY),
            _ => (&Set::EMPTY, &Set::EMPTY),
        };
        let class = match if matches!(value.op, Op::Store { .. }) {
            self.function[value.operands[0]].ty
        } else {
            value.ty
        } {
            ty if ty.is_pointer() => Class::Pointer,
            Type { base: Base::Defined(_), .. } => Class::Record,
            _ => Class::Number,
        };
        let (uses, changes, origin) =
            (named.union(uses), defines.union(changes), value.origin.clone());
        self.procedure.statements.push(Statement {
            kind,
            target,
            source,
            class,
            uses,
            defines,
            changes,
            origin,
        });
        self.links.push(Link { root, slots: std::mem::take(&mut self.slots) });
    }

    fn operand(&mut self, user: ValueId, position: usize) -> TermId {
        let id = self.function[user].operands[position];
        let value = &self.function[id];
        let term = match (self.places.get(&id), self.temporaries.get(&id), &value.op) {
            (Some(&(variable, _)), ..) => self.procedure.node(Head::AddressOf, &[variable]),
            (_, Some(&variable), _) => variable,
            (.., Op::Symbol(symbol)) => self
                .procedure
                .intern(Term::Function(self.module.symbols[*symbol].name.as_str().into())),
            (.., op) if op.is_constant() => {
                match self.function.integer(id).filter(|_| value.ty.is_signed()) {
                    Some(integer) => self.procedure.intern(Term::Integer(integer, value.ty)),
                    None => self.procedure.intern(Term::Literal(self.name(id).into(), value.ty)),
                }
            }
            _ => match self.accessed(value) {
                Some(variable) => variable,
                None => return self.computed(id),
            },
        };
        self.bindings.entry(term).or_insert(Binding::Value(id));
        self.slots.push(Slot { user, position, term });
        term
    }

    fn operands(&mut self, id: ValueId) -> Vec<TermId> {
        (0..self.function[id].operands.len()).map(|position| self.operand(id, position)).collect()
    }

    /// What the operand at `position` points to.
    fn memory(&mut self, user: ValueId, position: usize) -> TermId {
        let pointer = self.operand(user, position);
        match self.procedure.term(pointer) {
            Term::Node(Head::AddressOf, parts)
                if matches!(self.procedure.term(parts[0]), Term::Node(..)) =>
            {
                parts[0]
            }
            _ => self.procedure.node(Head::Dereference, &[pointer]),
        }
    }

    fn computed(&mut self, id: ValueId) -> TermId {
        let (module, value) = (self.module, &self.function[id]);
        let operator = match &value.op {
            Op::Load { .. } => return self.accessed(value).unwrap_or_else(|| self.memory(id, 0)),
            Op::Address(spelling, _) => return self.address(id, *spelling),
            Op::Binary(binary) => Some(Operator::binary(*binary, false)),
            Op::Compare(predicate) => Operator::comparison(*predicate),
            Op::Negate => Some(Operator::plain("-")),
            Op::Not => Some(Operator::plain(if value.ty == Type::BOOL { "!" } else { "~" })),
            _ => None,
        };
        let term = match (operator, &value.op, module.opcode(self.function, id)) {
            (Some(operator), ..) => {
                let operands = self.operands(id);
                self.procedure.operation(operator, &operands)
            }
            (.., "call" | "invoke") if !value.operands.is_empty() => {
                let mut parts = self.operands(id);
                parts.rotate_right(usize::from(!matches!(value.op, Op::Call(_))));
                self.procedure.node(Head::Call, &parts)
            }
            (_, Op::Cast(_), name) => self.apply(id, format!("{name}{}", value.ty.bits())),
            (_, Op::Compare(predicate), _) => self.apply(id, predicate.name(true).to_owned()),
            (.., name) => self.apply(id, name.to_owned()),
        };
        self.bindings.entry(term).or_insert(Binding::Value(id));
        term
    }

    fn apply(&mut self, id: ValueId, name: String) -> TermId {
        let (value, parts) = (&self.function[id], self.operands(id));
        // Its text has to say all that the value depends on, as it does not for `extractvalue`.
        let is_expression = value.op.is_arithmetic()
            && value.ty.is_scalar()
            && !matches!(value.op, Op::Other { .. });
        let is_expression =
            is_expression && !(value.ty.is_pointer() && matches!(value.op, Op::Cast(_)));
        let head = Head::Apply(name.into());
        if is_expression {
            self.procedure.expression(head, &parts)
        } else {
            self.procedure.node(head, &parts)
        }
    }

    /// `&a[i]`, where `a` is an aggregate or a pointer. LLVM's leading 0 is left out.
    fn address(&mut self, id: ValueId, spelling: Spelling) -> TermId {
        let (operands, mut parts) = (&self.function[id].operands, self.operands(id));
        let skips_zero = spelling == Spelling::General
            && operands.len() > 2
            && self.function.integer(operands[1]) == Some(0);
        if let Some(&(variable, ty)) = self.places.get(&operands[0])
            && *self.module.types.shape(ty) != Shape::Unknown
        {
            parts[0] = variable;
        }
        let element = parts[1 + usize::from(skips_zero)..]
            .iter()
            .take(64)
            .fold(parts[0], |outer, &index| self.procedure.node(Head::Index, &[outer, index]));
        self.procedure.node(Head::AddressOf, &[element])
    }
}
