// BusyIn(s, e) and BusyOut(s, e): before and after statement s, every path computes e before any change
// to its operands.

EARS BusyExpressions()
{
  RANGE s <= Next; e <= Computes.TARGET;
  RULES
  BusyIn(s, e).
  BusyOut(s, e).
  Spoils(s, e) :- Changes(s, v), Reads(e, v), e ~ Expression{}.

  BusyIn(s, e) :- Computes(s, e).
  BusyIn(s, e) :- BusyOut(s, e), NOT Spoils(s, e).
  BusyOut(s, e) :- FORALL t: Next(s, t), BusyIn(t, e).
}
