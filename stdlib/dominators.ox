// Dominators(b, d): every path from the entry to block b goes through block d.

EARS Dominance()
{
  RANGE b <= Blocks; d <= Blocks;
  RULES
  Dominators(b, d).
  Start(b, b) :- Entry(procedure, b).
  Joined(b, b) :- Blocks(a, b).

  Dominators(b, d) :- b == d.
  Dominators(b, d) :- NOT Start(b, b), FORALL p: Blocks.pred(b, p), Dominators(p, d).
  // No path leads to such a block, so it must not take anything away from those that it leads to.
  Dominators(b, d) :- NOT Start(b, b), NOT Joined(b, b).
}
