//! What a rule file may ask for. `docs/limits.md` lists these.

/// Named instructions in one sequence.
pub(crate) const MAX_STEPS: usize = 32;
/// Instructions from the first member of a match to the last, gaps included.
pub(crate) const MAX_SPAN: usize = 256;
/// The product of the numbers of lengths that a rule's gaps can have.
pub(super) const MAX_GAP_CHOICES: usize = 4096;
/// Patterns that one rule expands to, where its alternatives have different operand layouts.
pub(super) const MAX_PATTERNS_PER_RULE: usize = 4096;
/// Instructions and operators in all expanded patterns together.
pub(super) const MAX_EXPANDED_SIZE: usize = 8_000_000;
/// Files that include each other, one within the next.
pub(super) const MAX_INCLUDE_DEPTH: usize = 64;
/// Parentheses and prefix operators within each other.
pub(super) const MAX_NESTING: usize = 64;
/// Operators on the longest path through one expression.
pub(super) const MAX_EXPRESSION_HEIGHT: usize = 256;
/// Operands of one chain, such as `a = b = c`.
pub(super) const MAX_CHAIN: usize = 64;
/// Bits in a packed encoding.
pub(crate) const MAX_ENCODING_BITS: usize = 256;
/// Mnemonics and sets named in one set, counting those of the sets within it.
pub(super) const MAX_SET_MEMBERS: usize = 4096;
/// Members of one type.
pub(super) const MAX_TYPE_MEMBERS: usize = 8192;
