// LiveIn(s, v) and LiveOut(s, v): before and after statement s, v may be read before it is assigned.

EARS Liveness()
{
  RANGE s <= Next;
  RULES
  LiveIn(s, v) :- Uses(s, v).
  LiveIn(s, v) :- LiveOut(s, v), NOT Defines(s, v).
  LiveOut(s, v) :- Next(s, t), LiveIn(t, v).
}
