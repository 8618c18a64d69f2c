// Removes each assignment that no store, call, branch or return depends on.

EARS Need()
{
  RANGE s <= Next;
  RULES
  Needed(s, s) :- s !~ Assign{}.
  Needed(s, s) :- Defines(s, v), WantedAfter(s, v).
  WantedBefore(s, v) :- Needed(s, s), Uses(s, v).
  WantedBefore(s, v) :- WantedAfter(s, v), NOT Defines(s, v).
  WantedAfter(s, v) :- Next(s, t), WantedBefore(t, v).
}

GRS Sweep()
{
  RANGE b <= Blocks;
  RULES
  Stmts(b, s), NOT Needed(s, s) ==> DELETE s REMOVE.
}
