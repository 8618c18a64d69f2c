// Where every path has done `x = y`, and has changed neither since, a use of x becomes a use of y.

EARS Copies()
{
  RANGE s <= Next;
  RULES
  Start(s, s) :- Entry(procedure, b), Stmts.first(b, s).
  Reached(s, s) :- Start(s, s).
  Reached(t, t) :- Reached(s, s), Next(s, t).
  Follows(t, s) :- Reached(s, s), Next(s, t), NOT Start(t, t).
  StandsIn(v, c) :- c ~ Copy{Target => v}.
  StandsIn(v, c) :- c ~ Copy{Source => v}.
  Spoils(s, c) :- Changes(s, v), StandsIn(v, c).
}
{
  RANGE s <= Next; c : Copy;
  RULES
  HoldsBefore(s, c).
  HoldsAfter(s, c).
  HoldsAfter(c, c) :- Reached(c, c).
  HoldsAfter(s, c) :- HoldsBefore(s, c), NOT Spoils(s, c).
  HoldsBefore(s, c) :- FORALL r: Follows(s, r), HoldsAfter(r, c).
}

GRS Propagate()
{
  RANGE s <= Next;
  RULES
  Operands(s, o), Value(o, x), HoldsBefore(s, c), Target(c, x), Source(c, y), x != y
    ==> NOT Value(o, x), Value(o, y).
}
