# A bare-metal program for Spike, with a loop, a trap and a fault. tools/build-testdata runs it.

        .globl  _start, tohost, fromhost
_start: la      t0, handler
        csrw    mtvec, t0
        li      s0, 4
        la      s1, buffer
1:      li      a0, 0x12345678          # lui + addiw
        sd      a0, 0(s1)
        sd      s0, 8(s1)
        ld      a1, 0(s1)
        ld      a2, 8(s1)
        addi    s0, s0, -1
        bnez    s0, 1b
        ecall
        lui     a0, 0x40000             # The load faults, so this pair does not count.
        ld      a0, -8(a0)
        li      a0, 1
        sd      a0, tohost, t0
2:      j       2b

        .balign 4
handler:
        csrr    t0, mepc
        addi    t0, t0, 4
        csrw    mepc, t0
        mret

        .data
        .balign 64
tohost: .dword  0
        .balign 64
fromhost:
        .dword  0
buffer: .dword  0, 0
