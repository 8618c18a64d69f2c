//! Conditions in a form that is tested without branches.
//!
//! Nearly every condition bounds a field, or the difference of two, or is a choice among such
//! bounds. Anything else is left to the general evaluator.

use crate::isa::field::Scale;
use crate::spec::expr::{Bound, Expr, Term};
use crate::spec::limits::MAX_STEPS;

/// The instructions that a walk has bound so far, by step.
pub(super) struct Bindings {
    pub(super) words: [u64; MAX_STEPS],
    /// A bit for each step whose immediate awaits a relocation.
    pub(super) unresolved: u32,
}

/// Reads a field of one or two pieces.
#[derive(Clone, Copy, Default)]
struct Load {
    high_mask: i32,
    low_mask: u16,
    step: u8,
    left: u8,
    right: u8,
    low_shift: u8,
}

impl Load {
    fn new(term: &Term) -> Option<Load> {
        let (high, low) = match *term.field.segments() {
            [only] => (only, None),
            [high, low] if low.to == 0 && high.to >= low.width && low.width <= 16 => {
                (high, Some(low))
            }
            _ => return None,
        };
        let high_mask = match term.field.scale {
            _ if high.to + high.width > 31 => return None,
            Scale::Signed => -1 << high.to,
            Scale::Unsigned => (high.ones() << high.to) as i32,
            _ => return None,
        };
        Some(Load {
            high_mask,
            low_mask: low.map_or(0, |low| low.ones() as u16),
            step: term.step,
            left: 64 - high.from - high.width,
            right: 64 - high.width - high.to,
            low_shift: low.map_or(0, |low| low.from),
        })
    }

    #[inline(always)]
    fn read(self, bindings: &Bindings) -> i64 {
        let word = bindings.words[usize::from(self.step) % MAX_STEPS];
        let high = (word << self.left) as i64 >> self.right & i64::from(self.high_mask);
        high | (word >> self.low_shift & u64::from(self.low_mask)) as i64
    }
}

/// One field minus another, or minus nothing.
#[derive(Clone, Copy)]
pub(super) struct Difference {
    plus: Load,
    minus: Load,
    /// The steps in which a relocation would make the value unknown.
    relocatable: u32,
}

impl Difference {
    pub(super) fn new(bound: &Bound) -> Option<Difference> {
        let terms = [Some(bound.plus), bound.minus].into_iter().flatten();
        Some(Difference {
            plus: Load::new(&bound.plus)?,
            minus: bound.minus.as_ref().map_or(Some(Load::default()), Load::new)?,
            relocatable: terms
                .fold(0, |steps, term| steps | u32::from(term.kind.is_relocatable()) << term.step),
        })
    }

    #[inline(always)]
    pub(super) fn value(&self, bindings: &Bindings) -> i64 {
        self.plus.read(bindings) - self.minus.read(bindings)
    }

    #[inline(always)]
    pub(super) fn is_known(&self, bindings: &Bindings) -> bool {
        self.relocatable & bindings.unresolved == 0
    }
}

/// One bound of a clause. A clause holds if any of its bounds does.
#[derive(Clone, Copy)]
pub(super) struct Check {
    difference: Difference,
    low: i64,
    width: u64,
    outside: bool,
    ends_clause: bool,
}

/// Whether every clause holds.
#[inline(always)]
pub(super) fn all_hold(checks: &[Check], bindings: &Bindings) -> bool {
    let (mut all, mut any) = (true, false);
    for check in checks {
        let inside = check.difference.value(bindings).wrapping_sub(check.low) as u64 <= check.width;
        any |= (inside != check.outside) & check.difference.is_known(bindings);
        all &= any | !check.ends_clause;
        any &= !check.ends_clause;
    }
    all
}

/// A condition in a normal form, so that rules which say the same thing can share the test.
///
/// The order of the variants is that in which tests are made: those that many rules share, then
/// those that can be looked up, then the rest.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Test<'r> {
    SameValue(Bound),
    Exactly(Bound),
    Within(Bound),
    AnyOf(Vec<Bound>),
    General(&'r Expr),
}

impl<'r> Test<'r> {
    pub(super) fn new(expr: &'r Expr) -> Test<'r> {
        let fast = |expr: &Expr| expr.as_bound().filter(|bound| Difference::new(bound).is_some());
        match (expr, fast(expr)) {
            (_, Some(bound)) if bound.outside || bound.low != bound.high => Test::Within(bound),
            (_, Some(bound)) if bound.minus.is_some() && bound.low == 0 => Test::SameValue(bound),
            (_, Some(bound)) => Test::Exactly(bound),
            (Expr::Any(parts), _) => parts
                .iter()
                .map(fast)
                .collect::<Option<_>>()
                .map_or(Test::General(expr), Test::AnyOf),
            _ => Test::General(expr),
        }
    }

    pub(super) fn compile(&self, checks: &mut Vec<Check>, general: &mut Vec<Expr>) {
        let bounds = match self {
            Test::SameValue(bound) | Test::Exactly(bound) | Test::Within(bound) => {
                std::slice::from_ref(bound)
            }
            Test::AnyOf(bounds) => bounds,
            Test::General(expr) => return general.push((*expr).clone()),
        };
        checks.extend((1..).zip(bounds).filter_map(|(count, bound)| {
            Some(Check {
                difference: Difference::new(bound)?,
                low: bound.low,
                width: bound.high.abs_diff(bound.low),
                outside: bound.outside,
                ends_clause: count == bounds.len(),
            })
        }));
    }
}
