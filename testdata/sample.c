// A small program with the usual fusion idioms. It needs no C library, and runs under qemu-user.
// tools/build-testdata compiles it.

typedef unsigned int u32;
typedef unsigned long u64;

#define KEEP __attribute__((noinline))

enum { COUNT = 200, BINS = 16 };

struct point {
    long x, y;
};

static u32 keys[COUNT];
static long bins[BINS];
static struct point points[COUNT];

KEEP u32 next_random(u32 state) { return state * 1664525u + 1013904223u; }

KEEP void fill(u32 seed) {
    for (int i = 0; i < COUNT; i++) {
        seed = next_random(seed);
        keys[i] = seed >> 8;
        points[i] = (struct point){seed % 97, seed % 89};
    }
}

KEEP void histogram(const u32 *values, u32 count, long *counts) {
    for (u32 i = 0; i < count; i++)
        counts[values[i] % BINS]++;
}

KEEP long lookup(const long *table, u32 index) { return table[index]; }

KEEP long area(const struct point *corner) { return corner->x * corner->y; }

KEEP void insertion_sort(u32 *values, int count) {
    for (int i = 1; i < count; i++) {
        u32 value = values[i];
        int j = i;
        for (; j > 0 && values[j - 1] > value; j--)
            values[j] = values[j - 1];
        values[j] = value;
    }
}

static long system_call(long number, long first, long second, long third) {
    register long a0 __asm__("a0") = first, a1 __asm__("a1") = second, a2 __asm__("a2") = third;
    register long a7 __asm__("a7") = number;
    __asm__ volatile("ecall" : "+r"(a0) : "r"(a1), "r"(a2), "r"(a7) : "memory");
    return a0;
}

void _start(void) {
    fill(1);
    histogram(keys, COUNT, bins);
    insertion_sort(keys, COUNT / 4);
    long total = 0;
    for (u32 i = 0; i < COUNT; i++)
        total += area(&points[i]) + lookup(bins, keys[i] % BINS);
    system_call(64, 1, (long)"done\n", 5);
    system_call(93, total == 0, 0, 0);
}
