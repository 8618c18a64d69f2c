//! Sees integers and addresses as polynomials in the loops' counters, and writes them back.

use hashbrown::HashMap;

use super::Pass;
use super::polynomial::Polynomial;
use crate::ir::simplify::resize;
use crate::ir::{Binary, BlockId, Cast, Op, Step, Type, ValueId};

/// How many operands deep a value is taken apart at one go.
const MAX_DEPTH: usize = 40;

/// While a phi is tried as an induction variable, what is worked out within its loop is provisional.
struct Trial {
    header: BlockId,
    phi: ValueId,
    polynomials: HashMap<ValueId, Polynomial>,
}

impl Pass<'_> {
    fn is_counter(&self, id: ValueId) -> bool {
        self.home(id).is_some_and(|home| self.counters.get(&home) == Some(&id))
    }

    fn polynomial(&mut self, id: ValueId, trial: &mut Option<Trial>, depth: usize) -> Polynomial {
        let id = self.replacements.resolve(id);
        let is_provisional = trial.as_ref().is_some_and(|trial| self.is_in_loop(trial.header, id));
        let known = self.polynomials.get(&id).or_else(|| trial.as_ref()?.polynomials.get(&id));
        if let Some(known) = known {
            return known.clone();
        }
        let parts = depth.checked_sub(1).and_then(|depth| self.take_apart(id, trial, depth));
        let result = parts.filter(Polynomial::is_small).unwrap_or_else(|| Polynomial::atom(id));
        match trial.as_mut().filter(|_| is_provisional) {
            Some(trial) => trial.polynomials.insert(id, result.clone()),
            None => self.polynomials.insert(id, result.clone()),
        };
        result
    }

    fn take_apart(
        &mut self,
        id: ValueId,
        trial: &mut Option<Trial>,
        depth: usize,
    ) -> Option<Polynomial> {
        let (op, ty, operands) = (
            self.function[id].op.clone(),
            self.function[id].ty,
            self.function[id].operands.clone(),
        );
        if let Some(constant) = self.function.integer(id) {
            return Some(Polynomial::constant(constant));
        } else if !is_index(ty) {
            return None;
        } else if let Op::SymbolOffset(symbol, offset) = op {
            let base = self.function.constant(Op::Symbol(symbol), ty);
            return Some(Polynomial::atom(base).plus(1, &Polynomial::constant(offset)));
        }
        if op == Op::Phi && !self.loops.is_header(self.home(id)?) {
            let mut inputs = operands.iter().map(|&operand| self.polynomial(operand, trial, depth));
            return inputs.next().filter(|first| inputs.all(|other| other == *first));
        }
        let first = *operands
            .first()
            .filter(|&&first| op.is_arithmetic() && is_index(self.function[first].ty))?;
        let amount = operands.get(1).and_then(|&second| self.function.integer(second));
        let tried = trial.as_ref().map(|trial| trial.phi);
        let counts = |pass: &Self, sum: &Polynomial| {
            sum.atoms().any(|atom| Some(atom) == tried || pass.is_counter(atom))
        };
        let scaled = |sum: &Polynomial, scale: i64| Polynomial::default().plus(scale, sum);
        let mut of = |pass: &mut Self, id| pass.polynomial(id, trial, depth);
        let left = of(self, first);
        match (op, amount) {
            (Op::Binary(Binary::Add), _) => Some(left.plus(1, &of(self, operands[1]))),
            (Op::Binary(Binary::Sub), _) => Some(left.plus(-1, &of(self, operands[1]))),
            (Op::Binary(Binary::Mul), _) => Some(left.times(&of(self, operands[1]))),
            (Op::Binary(Binary::Shl), Some(shift)) if (0..ty.bits().into()).contains(&shift) => {
                Some(scaled(&left, 1 << shift))
            }
            (Op::Binary(Binary::Or), Some(bits @ 0..))
                if 64 - bits.leading_zeros() <= left.trailing_zeros() =>
            {
                Some(left.plus(1, &Polynomial::constant(bits)))
            }
            (Op::Binary(Binary::Xor), Some(-1)) | (Op::Not, _) => {
                Some(Polynomial::constant(-1).plus(-1, &left))
            }
            (Op::Negate, _) => Some(scaled(&left, -1)),
            (
                Op::Cast(
                    Cast::SignExtend
                    | Cast::Bitcast
                    | Cast::IntegerToPointer
                    | Cast::PointerToInteger,
                ),
                _,
            ) => Some(left),
            (Op::Cast(Cast::ZeroExtend | Cast::Truncate), _)
            | (Op::Binary(Binary::And), Some(0xffff_ffff)) => counts(self, &left).then_some(left),
            // Two shifts extend the low half and scale it.
            (Op::Binary(Binary::LogicalShr | Binary::ArithmeticShr), Some(shift @ 0..=32))
                if ty.bits() == 64 =>
            {
                let inner = &self.function[self.replacements.resolve(first)];
                let is_half = inner.op == Op::Binary(Binary::Shl)
                    && self.function.integer(inner.operands[1]) == Some(32);
                let source = is_half.then(|| inner.operands[0])?;
                Some(scaled(&of(self, source), 1 << (32 - shift))).filter(|sum| counts(self, sum))
            }
            (Op::Address(_, steps), _) => Some(steps.iter().zip(&operands[1..]).fold(
                left,
                |sum, (step, &index)| match *step {
                    Step::Scale(bytes) => sum.plus(bytes as i64, &of(self, index)),
                    Step::Member(bytes) => sum.plus(1, &Polynomial::constant(bytes as i64)),
                },
            )),
            _ => None,
        }
    }

    /// If a phi is a function of the counters, an instruction that computes it from them.
    pub(super) fn replace_induction_variable(&mut self, phi: ValueId) -> Option<ValueId> {
        let ty = Some(self.function[phi].ty).filter(|&ty| is_index(ty))?;
        let sum = match self.loops.is_header(self.block) {
            true => self.recurrence(phi)?,
            false => Some(self.polynomial(phi, &mut None, MAX_DEPTH))
                .filter(|sum| sum.atoms().any(|atom| self.is_counter(atom)))?,
        };
        let value = match self.split_base(&sum).filter(|_| ty.is_pointer()) {
            Some((base, offset)) => {
                let offset = self.compute(&offset);
                self.exactly(Op::byte_address(), ty, &[base, offset])
            }
            None => {
                let integer = self.compute(&sum);
                let cast = if ty.is_pointer() {
                    Some(Op::Cast(Cast::IntegerToPointer))
                } else {
                    resize(self.word, ty, Cast::SignExtend)
                };
                cast.map_or(integer, |cast| self.folded(cast, ty, &[integer]))
            }
        };
        self.polynomials.insert(value, sum);
        Some(value)
    }

    /// The value of a header's phi, if it grows by the same amount in each iteration.
    fn recurrence(&mut self, phi: ValueId) -> Option<Polynomial> {
        let header = self.block;
        let mut trial = Some(Trial { header, phi, polynomials: HashMap::new() });
        let (mut start, mut next) = (None, None);
        let incoming =
            self.function[phi].incoming().filter(|&(_, from)| self.flow.is_reachable(from));
        for (operand, from) in incoming.collect::<Vec<_>>() {
            let sum = self.polynomial(operand, &mut trial, MAX_DEPTH);
            let agreed = if self.loops.contains(header, from) { &mut next } else { &mut start };
            if *agreed.get_or_insert_with(|| sum.clone()) != sum {
                return None;
            }
        }
        let (start, step) = (start?, next?.plus(-1, &Polynomial::atom(phi)));
        if step.atoms().any(|atom| self.is_in_loop(header, atom)) {
            return None;
        }
        Some(start.plus(1, &step.times(&Polynomial::atom(self.counter(phi)))))
            .filter(Polynomial::is_small)
    }

    /// The counter of the loop that `phi` heads.
    fn counter(&mut self, phi: ValueId) -> ValueId {
        let header = self.block;
        if let Some(&counter) = self.counters.get(&header) {
            return counter;
        }
        let counter = self.add_to(header, self.derived(Op::Phi, self.word, &[]));
        let [zero, one] = [0, 1].map(|number| self.function.number(self.word, number));
        let next = self.exactly(Op::Binary(Binary::Add), self.word, &[counter, one]);
        let sources = self.function[phi].blocks.clone();
        self.function[counter].operands = sources
            .iter()
            .map(|&from| if self.loops.contains(header, from) { next } else { zero })
            .collect();
        self.function[counter].blocks = sources;
        self.counters.insert(header, counter);
        counter
    }

    /// How many of the loops around the current block a value varies in.
    fn variance(&self, id: ValueId) -> u32 {
        self.home(id).map_or(0, |home| self.loops.shared_depth(home, self.block))
    }

    /// The pointer that an address starts from, and the rest. Lifted code has no pointer types,
    /// so there it is the least varying value that is not scaled, or else the constant.
    fn split_base(&mut self, sum: &Polynomial) -> Option<(ValueId, Polynomial)> {
        let is_lifted = self.module.dialect == crate::ir::Dialect::Riscv;
        let unscaled = sum
            .terms()
            .filter(|(factors, scale)| factors.len() == 1 && *scale == 1)
            .map(|(factors, _)| factors[0]);
        let could_point = |&atom: &ValueId| {
            let value = &self.function[atom];
            value.ty.is_pointer()
                || is_lifted
                    && value.ty == self.word
                    && !self.is_counter(atom)
                    && !value.op.is_arithmetic()
        };
        match unscaled.filter(could_point).min_by_key(|&atom| self.variance(atom)) {
            Some(base) => Some((base, sum.plus(-1, &Polynomial::atom(base)))),
            None if is_lifted => {
                let base =
                    self.function.number(Type::POINTER, self.word.wrap(sum.constant_term() as u64));
                Some((base, sum.plus(-1, &Polynomial::constant(sum.constant_term()))))
            }
            None => None,
        }
    }

    pub(super) fn canonical_address(&mut self, address: ValueId) -> Option<ValueId> {
        let sum = self.polynomial(address, &mut None, MAX_DEPTH);
        let (array, mut rest) = self.split_base(&sum)?;
        let mut terms = Vec::new();
        let order = |&atom: &ValueId| (self.variance(atom), !self.is_counter(atom), atom);
        while let Some(atom) =
            rest.atoms().filter(|&atom| self.variance(atom) > 0).max_by_key(order)
        {
            let (stride, remainder) = rest.divided_by(atom);
            terms.push((atom, stride));
            rest = remainder;
        }
        let offset = self.compute(&rest);
        let start = self.exactly(Op::byte_address(), Type::POINTER, &[array, offset]);
        let mut chain = self.function.number(self.word, 0);
        for (atom, stride) in terms.iter().rev() {
            let factors = [self.as_word(*atom), self.compute(stride)];
            let term = self.exactly(Op::Binary(Binary::Mul), self.word, &factors);
            chain = self.exactly(Op::Binary(Binary::Add), self.word, &[chain, term]);
        }
        let ty =
            Some(self.function[address].ty).filter(|ty| ty.is_pointer()).unwrap_or(Type::POINTER);
        Some(self.exactly(Op::byte_address(), ty, &[start, chain]))
    }

    fn as_word(&mut self, atom: ValueId) -> ValueId {
        let ty = self.function[atom].ty;
        let cast = if ty.is_pointer() {
            Some(Op::Cast(Cast::PointerToInteger))
        } else {
            resize(ty, self.word, Cast::SignExtend)
        };
        cast.map_or(atom, |cast| self.folded(cast, self.word, &[atom]))
    }

    /// What varies least is combined first, so that it can leave the loops.
    fn compute(&mut self, sum: &Polynomial) -> ValueId {
        let mut terms: Vec<_> =
            sum.terms().map(|(factors, scale)| (factors.clone(), scale)).collect();
        terms.iter_mut().for_each(|(factors, _)| factors.sort_by_key(|&atom| self.variance(atom)));
        terms.sort_by_key(|(factors, _)| factors.last().map(|&atom| self.variance(atom)));
        let mut total = self.function.number(self.word, 0);
        for (factors, scale) in terms {
            let mut product = self.function.number(self.word, scale as u64);
            for atom in factors {
                let factor = self.as_word(atom);
                product = self.folded(Op::Binary(Binary::Mul), self.word, &[product, factor]);
            }
            total = self.folded(Op::Binary(Binary::Add), self.word, &[total, product]);
        }
        total
    }
}

/// Narrower integers are likely to wrap on purpose.
fn is_index(ty: Type) -> bool {
    !ty.is_float() && (32..=64).contains(&ty.bits())
}
