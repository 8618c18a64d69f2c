// result: 6765.5
// Two variables that swap in a loop, which starts at the entry, and a switch in it.
types { $T0 = type function double() $T1 = type function void*() }
function $T1 nothing { @0 ret void* null }
function $T0 main {
@0 int* $0 = local int
   long* $1 = local long
   long* $2 = local long
   float* $3 = local float
   int $4 = load int* $0
   int $5 = add int $4, int 1
   store int $5, int* $0
   switch int $4 @7, [ int 0, @3 : int 21, @9 : int 0, @9 ]
@3 store long 1, long* $2
   store double 0.5000000001, float* $3
   jmp @0
@7 long $6 = load long* $1
   long $7 = load long* $2
   long $8 = add long $6, long $7
   store long $7, long* $1
   store long $8, long* $2
   jmp @0
@8 store long 99, long* $1
   jmp @9
@9 long $9 = load long* $1
   double $10 = inttofloat long $9
   float $11 = load float* $3
   double $12 = fpextend float $11
   double $13 = add double $10, double $12
   ret double $13
}
