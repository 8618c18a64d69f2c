// AvailableIn(s, e) and AvailableOut(s, e): before and after statement s, every path has computed e,
// with no change to its operands since.

EARS AvailableExpressions()
{
  RANGE s <= Next; e <= Computes.TARGET;
  RULES
  AvailableIn(s, e).
  AvailableOut(s, e).
  Start(s, s) :- Entry(procedure, b), Stmts.first(b, s).
  Joined(s, s) :- Next(r, s).
  Spoils(s, e) :- Changes(s, v), Reads(e, v), e ~ Expression{}.

  AvailableOut(s, e) :- Computes(s, e), NOT Spoils(s, e).
  AvailableOut(s, e) :- AvailableIn(s, e), NOT Spoils(s, e).
  AvailableIn(s, e) :- NOT Start(s, s), FORALL r: Next.pred(s, r), AvailableOut(r, e).
  // No path leads to such a statement.
  AvailableIn(s, e) :- NOT Start(s, s), NOT Joined(s, s).
}
