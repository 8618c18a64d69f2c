//! Sums of products of values, with wrapping coefficients.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use crate::ir::ValueId;

/// Anything larger is left as the instructions that compute it.
const MAX_TERMS: usize = 24;
const MAX_DEGREE: usize = 5;

/// Its factors, in order.
pub(super) type Monomial = SmallVec<[ValueId; 4]>;

/// No coefficient is zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Polynomial(BTreeMap<Monomial, i64>);

impl Polynomial {
    pub(super) fn constant(value: i64) -> Polynomial {
        Polynomial::from_iter([(Monomial::new(), value)])
    }

    pub(super) fn atom(value: ValueId) -> Polynomial {
        Polynomial::from_iter([(Monomial::from_slice(&[value]), 1)])
    }

    pub(super) fn terms(&self) -> impl Iterator<Item = (&Monomial, i64)> {
        self.0.iter().map(|(monomial, &coefficient)| (monomial, coefficient))
    }

    pub(super) fn atoms(&self) -> impl Iterator<Item = ValueId> + '_ {
        self.0.keys().flatten().copied()
    }

    pub(super) fn constant_term(&self) -> i64 {
        self.0.get(&Monomial::new()).copied().unwrap_or(0)
    }

    /// `self + scale * other`
    pub(super) fn plus(&self, scale: i64, other: &Polynomial) -> Polynomial {
        let scaled = other
            .terms()
            .map(|(monomial, coefficient)| (monomial, coefficient.wrapping_mul(scale)));
        self.terms()
            .chain(scaled)
            .map(|(monomial, coefficient)| (monomial.clone(), coefficient))
            .collect()
    }

    pub(super) fn times(&self, other: &Polynomial) -> Polynomial {
        let products = self.terms().flat_map(|(left, a)| {
            other.terms().map(move |(right, b)| {
                let mut factors: Monomial = left.iter().chain(right).copied().collect();
                factors.sort_unstable();
                (factors, a.wrapping_mul(b))
            })
        });
        products.collect()
    }

    pub(super) fn is_small(&self) -> bool {
        self.0.len() <= MAX_TERMS && self.0.keys().all(|monomial| monomial.len() <= MAX_DEGREE)
    }

    /// The quotient and the remainder.
    pub(super) fn divided_by(&self, atom: ValueId) -> (Polynomial, Polynomial) {
        let (mut quotient, mut remainder) = (Polynomial::default(), Polynomial::default());
        for (monomial, coefficient) in self.terms() {
            let mut factors = monomial.clone();
            let is_multiple = factors
                .iter()
                .position(|&factor| factor == atom)
                .map(|position| factors.remove(position));
            if is_multiple.is_some() { &mut quotient } else { &mut remainder }
                .0
                .insert(factors, coefficient);
        }
        (quotient, remainder)
    }

    /// How many of its low bits are always zero.
    pub(super) fn trailing_zeros(&self) -> u32 {
        self.0.values().map(|coefficient| coefficient.trailing_zeros()).min().unwrap_or(64)
    }
}

impl FromIterator<(Monomial, i64)> for Polynomial {
    fn from_iter<I: IntoIterator<Item = (Monomial, i64)>>(terms: I) -> Polynomial {
        let mut sum = BTreeMap::new();
        for (monomial, coefficient) in terms {
            let total: &mut i64 = sum.entry(monomial).or_default();
            *total = total.wrapping_add(coefficient);
        }
        sum.retain(|_, coefficient| *coefficient != 0);
        Polynomial(sum)
    }
}
