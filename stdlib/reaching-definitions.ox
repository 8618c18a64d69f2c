// ReachingIn(s, d) and ReachingOut(s, d): before and after statement s, the variable that statement d
// assigned may still hold that value.

EARS ReachingDefinitions()
{
  RANGE s <= Next;
  RULES
  Overwrites(s, d) :- Defines(s, v), Target(d, v).
  ReachingOut(s, s) :- Target(s, Variable{}).
  ReachingOut(s, d) :- ReachingIn(s, d), NOT Overwrites(s, d).
  ReachingIn(t, d) :- Next(s, t), ReachingOut(s, d).
}
