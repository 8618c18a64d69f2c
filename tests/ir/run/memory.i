// result: 1111111
// Each check that holds adds a digit.
cu(12E4, !0)
types {
  $T0 = type function long()
  $T1 = type { byte : offset = 0, $T2 : offset = 8, short, $T1* } size = 32, alignment = 8
  $T2 = type [3 x byte] size = 3, alignment = 8
  $T3 = type function int(int)
  $T4 = type [2 x void*]
  $T5 = type { byte }
  $T6 = type function void(long*, bool)
}
data {
  $T1 once node = { byte 7, [ byte 1, byte 2, byte 3 ], short -5, $T1* null }
  $T1* head = $T1* node
  byte text = "a\0A\00"
  ushort wide = w[ ushort 300, ushort 0 ]
  uint wider = u[ uint 70000 ]
  $T4 table = [ void* clsid(A1F), void* conv($T3 @twice) ]
  $T5 small = { byte 1 }
  bool flag = bool true
  float half = float .5
  long elsewhere;
}
function $T3 once twice !1 {
@0 int $0 = param !2
   int $1 = add int $0, int $0
   ret int $1
}
function $T0 main {
@0 long* $0 = local long
   $T1* $1 = load $T1** head
   short* $2 = elemaddr $T1* $1, long 2
   ulong $3 = ptrtoint short* $2
   ulong $4 = ptrtoint $T1* node
   ulong $5 = sub ulong $3, ulong $4
   bool $6 = equal ulong $5, ulong 12
   short $7 = load short* $2
   bool $8 = equal short $7, short -5
   $T2* $9 = elemaddr $T1* node, long 1
   byte* $10 = elemaddr $T2* $9, long 2
   byte* $11 = ptroffset byte* text, long 1
   byte $12 = load byte* $10
   byte $13 = load byte* $11
   byte $14 = mul byte $12, byte $13
   bool $15 = equal byte $14, byte 30
   $T5* $16 = ptroffset $T5* small, long 3
   long $17 = ptrdiff $T5* small, $T5* $16
   ulong $18 = ptrtoint $T5* $16
   ulong $19 = sub ulong $18, ulong 24
   $T5* $20 = inttoptr ulong $19
   bool $21 = equal $T5* $20, $T5* small
   bool $22 = equal long $17, long -3
   void** $23 = elemaddr $T4* table, long 1
   void* $24 = load void** $23
   $T3* $25 = bitcast void* $24
   ushort $26 = load ushort* wide
   int $27 = zeroextend ushort $26
   arg int $27 !2
   int $28 = call $T3* $25 !2
   arg int $28
   call $T3 @twice
   uint $29 = load uint* wider
   int $30 = bitcast uint $29
   int $31 = add int $28, int $30
   bool $32 = equal int $31, int 70600
   bool $33 = load bool* flag
   save
   arg long* $0  arg bool $6  call $T6 @digit
   arg long* $0  arg bool $8  call $T6 @digit
   arg long* $0  arg bool $15 call $T6 @digit
   arg long* $0  arg bool $21 call $T6 @digit
   arg long* $0  arg bool $22 call $T6 @digit
   arg long* $0  arg bool $32 call $T6 @digit
   arg long* $0  arg bool $33 call $T6 @digit
   nop !2
@1 long $34 = load long* $0
   ret long $34
}
function $T6 digit {
@0 long* $0 = param
   bool $1 = param
   long $2 = load long* $0
   long $3 = mul long $2, long 10
   long $4 = signextend bool $1
   long $5 = add long $3, long $4
   store long $5, long* $0
   ret void
}
metadata {
  !0 = { nodeType: 0, sourceFileName: "memory.cm" }
  !1 = { nodeType: 1, fullName: "twice(int)", sourceFile: !0, inline: false }
  !2 = { nodeType: 2, line: 3 }
  !3 = { }
}
