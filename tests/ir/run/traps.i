// exit status: 5
// Writes back what it reads, which is "hello", and exits with its length.
types { $T0 = type function void() $T1 = type [16 x byte] }
function $T0 main {
@0 $T1* $0 = local $T1
   arg int 0  arg $T1* $0  arg long 2
   long $1 = trap byte 0, byte 8, byte 0
   byte* $2 = elemaddr $T1* $0, long $1
   arg int 0  arg byte* $2  arg long 14
   long $3 = trap byte 0, byte 25, byte 0
   arg int 1  arg $T1* $0  arg long $1
   long $4 = trap byte 0, byte 9, byte 0
   arg int 1  arg byte* $2  arg long $3
   long $5 = trap byte 0, byte 26, byte 0
   long $6 = add long $4, long $5
   arg long $6
   long $7 = trap byte 0, byte 0, byte 0
   ret void
}
