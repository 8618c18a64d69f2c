// Reachable(a, b): one or more edges lead from block a to block b.

EARS Reachability()
{
  RANGE a <= Blocks;
  RULES
  Reachable(a, b) :- Blocks(a, b).
  Reachable(a, c) :- Blocks(a, b), Reachable(b, c).
}
