GRS Mark()
{
  RANGE b <= Blocks;
  DECLARE s, t : Statement;
  RULES
  Follows(s, t) :- Stmts.next(b, s, t), s ~ Assign{Source => x ~ Literal{}}, ?zero(x).
  Joins(b, c) :- FORALL p: Blocks.pred(b, p), Blocks(p, c), b != c.
  Stmts.last(b, s), NOT Follows(s, s) ==> ADD n : Note; ==> Notes(s, n).
  Follows(s, t), Stmts(b, s) ==> DELETE s MARK DELAYEDREMOVE.
}
