//! Conditions in forms that are quick to test.
//!
//! Most conditions compare two fields or a field and a constant for equality. Nearly all others
//! bound a field or the difference of two. Anything else is left to the general evaluator.

use crate::isa::field::Scale;
use crate::spec::expr::{Bound, Expr, Term};

/// Whether a register field, or the like, holds a constant or the same bits as another.
#[derive(Clone, Copy)]
pub(super) struct Same {
    pub(super) steps: [u8; 2],
    pub(super) relocatable: [bool; 2],
    expected: bool,
    /// Brings the second field to where the first is.
    rotation: u8,
    masks: [u32; 2],
    bits: u32,
}

/// For each side of `bound`, whether a relocation would leave it unknown.
fn relocatable(bound: &Bound) -> [bool; 2] {
    [Some(bound.plus), bound.minus].map(|term| term.is_some_and(|term| term.kind.is_relocatable()))
}

impl Same {
    pub(super) fn new(bound: &Bound) -> Option<Same> {
        let Bound { plus, minus, outside, low, high } = *bound;
        let mask = u32::try_from(plus.field.mask()).ok()?;
        let bits = plus.field.only_encoding(low).filter(|_| low == high)? as u32;
        let constant = Same {
            steps: [plus.step; 2],
            relocatable: relocatable(bound),
            expected: !outside,
            rotation: 0,
            masks: [mask, 0],
            bits,
        };
        let Some(minus) = minus else { return Some(constant) };
        let ([one], [other]) = (plus.field.segments(), minus.field.segments()) else { return None };
        let is_alike =
            (one.width, one.to, plus.field.scale) == (other.width, other.to, minus.field.scale);
        (is_alike && low == 0 && other.from + other.width <= 32).then_some(Same {
            steps: [plus.step, minus.step],
            rotation: one.from.wrapping_sub(other.from),
            masks: [mask, mask],
            ..constant
        })
    }

    #[inline(always)]
    pub(super) fn holds(&self, one: u32, other: u32) -> bool {
        (one & self.masks[0] ^ other.rotate_left(self.rotation.into()) & self.masks[1] == self.bits)
            == self.expected
    }
}

/// Reads a field of one or two pieces.
#[derive(Clone, Copy, Default, PartialEq)]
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
            _ if term.field.mask() >> 32 != 0 => return None,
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
            left: 32 - high.from - high.width,
            right: 32 - high.width - high.to,
            low_shift: low.map_or(0, |low| low.from),
        })
    }

    fn in_place(term: &Term) -> Option<Load> {
        let high_mask = u32::try_from(term.field.mask()).ok()? as i32;
        Some(Load { high_mask, step: term.step, ..Load::default() })
    }

    #[inline(always)]
    fn read(&self, word: u32) -> i64 {
        let high = (word << self.left) as i32 >> self.right & self.high_mask;
        (high | (word >> self.low_shift & u32::from(self.low_mask)) as i32).into()
    }
}

/// One field minus another, or minus nothing.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Difference {
    plus: Load,
    minus: Load,
    pub(super) relocatable: [bool; 2],
}

impl Difference {
    #[inline(always)]
    pub(super) fn steps(&self) -> [u8; 2] {
        [self.plus.step, self.minus.step]
    }

    #[inline(always)]
    pub(super) fn value(&self, one: u32, other: u32) -> i64 {
        self.plus.read(one) - self.minus.read(other)
    }
}

/// The values from `first` on, which wrap round to say "outside".
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub(super) first: i64,
    width: u64,
}

impl Range {
    fn new(low: i64, width: u64, outside: bool) -> Range {
        match outside {
            true => {
                Range { first: low.wrapping_add_unsigned(width + 1), width: u64::MAX - width - 1 }
            }
            false => Range { first: low, width },
        }
    }

    #[inline(always)]
    pub(super) fn contains(self, value: i64) -> bool {
        value.wrapping_sub(self.first) as u64 <= self.width
    }
}

/// Whether a difference lies in a range.
#[derive(Clone, Copy)]
pub(super) struct Check {
    pub(super) difference: Difference,
    pub(super) range: Range,
}

impl Check {
    pub(super) fn new(bound: &Bound) -> Option<Check> {
        let Bound { plus, minus, outside, low, high } = *bound;
        let (plus, low, width) = match Load::new(&plus) {
            Some(load) => (load, low, high.abs_diff(low)),
            // A field of many pieces can still be compared with a constant where it lies.
            None if minus.is_none() && low == high => {
                (Load::in_place(&plus)?, (plus.field.only_encoding(low)? as i32).into(), 0)
            }
            None => return None,
        };
        let minus = minus.as_ref().map_or(Some(Load::default()), Load::new)?;
        Some(Check {
            difference: Difference { plus, minus, relocatable: relocatable(bound) },
            range: Range::new(low, width, outside),
        })
    }

    #[inline(always)]
    pub(super) fn holds(&self, one: u32, other: u32) -> bool {
        self.range.contains(self.difference.value(one, other))
    }
}

/// A condition in a normal form, so that rules which say the same thing can share the test.
/// Each bound is one that [`Check`] can test.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Test<'r> {
    Bound(Bound),
    AnyOf(Vec<Bound>),
    General(&'r Expr),
}

impl<'r> Test<'r> {
    pub(super) fn new(expr: &'r Expr) -> Test<'r> {
        let quick = |expr: &Expr| expr.as_bound().filter(|bound| Check::new(bound).is_some());
        let test = match expr {
            Expr::Any(parts) => parts.iter().map(quick).collect::<Option<_>>().map(Test::AnyOf),
            _ => quick(expr).map(Test::Bound),
        };
        test.unwrap_or(Test::General(expr))
    }

    /// Sorts first the tests that many rules share, then those that can be looked up, by their field.
    pub(super) fn order(&self) -> (u8, u64) {
        match self {
            Test::Bound(bound) if bound.minus.is_some() && (bound.low, bound.high) == (0, 0) => {
                (0, 0)
            }
            Test::Bound(bound) if bound.low == bound.high && !bound.outside => {
                (1, bound.plus.field.mask())
            }
            Test::Bound(_) | Test::AnyOf(_) => (2, 0),
            Test::General(_) => (3, 0),
        }
    }
}
