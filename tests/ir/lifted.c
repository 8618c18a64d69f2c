// Integer code of many shapes. It prints a hash for each function, without a C library.

typedef unsigned long long u64;
typedef long long i64;
#define KEEP __attribute__((noinline))

static long system_call(long number, long a, long b, long c) {
  register long a0 __asm__("a0") = a, a1 __asm__("a1") = b, a2 __asm__("a2") = c, a7 __asm__("a7") = number;
  __asm__ volatile("ecall" : "+r"(a0) : "r"(a1), "r"(a2), "r"(a7) : "memory");
  return a0;
}

static unsigned long state = 0x2545f491;
static unsigned long next(void) {
  state ^= state << 13, state ^= state >> 7, state ^= state << 17;
  return state % 5 == 0 ? state >> (state >> 8) % (8 * sizeof state) : state % 7 == 0 ? -(state % 3) : state;
}

KEEP static long words(long a, long b) {
  int x = a, y = b;
  unsigned u = a, v = b;
  return (int)(u * v) + (x >> (v & 31)) - (u >> (v & 31)) + (y > 0 ? x / y + x % y : 0) + (v ? u / v ^ u % v : 1) +
         (u << 5 | u >> 27) + (x < y) + (u < v) + (short)a + (signed char)b + (unsigned short)b;
}

KEEP static long longs(long a, long b) {
  unsigned long u = a, v = b, bits = 8 * sizeof a - 1;
  return (b > 0 ? a / b - a % b : a >> (v & bits)) ^ (v ? u / v + u % v : 3) ^ (u << (v & bits) | u >> (-v & bits)) ^
         (a & ~b) ^ (a | ~b) * 3 ^ (a < b ? a : b) ^ (u > v ? u : v) << 1 ^ (u | 1ul << (v & bits)) * 5 ^
         (u & ~(1ul << (v & bits))) * 7 ^ (u >> (v & bits) & 1) ^ (a ? b : 0) * 9;
}

KEEP static long wide(long a, long b) {
#if __riscv_xlen == 64
  return (__int128)a * b >> 64 ^ (unsigned __int128)(u64)a * (u64)b >> 64;
#else
  return (i64)a * b >> 32 ^ (u64)(unsigned long)a * (unsigned long)b >> 32;
#endif
}

KEEP static long counts(long a, long b) {
#ifdef __riscv_zbb
  return __builtin_clzl(a | 1) + __builtin_ctzl(b | 64) * 3 + __builtin_popcountl(a) * 5 + __builtin_clz(b | 1) +
         __builtin_popcount(b) + __builtin_bswap32(a);
#else
  return a ^ b;
#endif
}

KEEP static long cases(long a, long b) {
  for (int round = 0; round < 4; round++) switch ((int)(a + round) % 13) {
      case 2: b += a;
      case 3: b ^= 77; break;
      case 4: b *= 3; break;
      case 5: return b - a;
      case 6: b >>= 2; continue;
      case 8: a += b & 3; break;
      case 9: b = words(b, a); break;
      case 10: b = ~b; break;
      default: b++;
    }
  return b;
}

KEEP static long threaded(long a, long b) {
  static const void *const labels[] = {&&add, &&flip, &&halve};
  unsigned long program = a;
  int left = 6;
#define DISPATCH if (!left--) return b; program /= 3; goto *labels[program % 3];
  DISPATCH
add: b += left; DISPATCH
flip: b = ~b * 5; DISPATCH
halve: b >>= 1; DISPATCH
}

KEEP static long recursive(long a, long b) {
  unsigned depth = a & 7;
  return depth < 2 ? b : recursive(depth - 1, b + 1) * 3 - recursive(depth - 2, b ^ a);
}

struct pair { long low, high; };
KEEP static struct pair order(long a, long b) { return a < b ? (struct pair){a, b} : (struct pair){b, a}; }
KEEP static long many(long a, long b, long c, long d, long e, long f, long g, long h, long i, long j) {
  return a + 2 * b + 3 * c + 5 * d + 7 * e + 11 * f + 13 * g + 17 * h + 19 * i + 23 * j;
}
KEEP static long calls(long a, long b) {
  struct pair both = order(a, b);
  return many(both.low, both.high, a, b, 1, 2, 3, 4, a ^ b, ~a) + a;
}

static short table[32];
KEEP static long sorting(long a, long b) {
  unsigned char bytes[16];
  for (int i = 0; i < 16; i++) bytes[i] = a >> i, table[(b + i) & 31] += bytes[i] * 300;
  for (int i = 1; i < 16; i++)
    for (int j = i; j > 0 && bytes[j - 1] > bytes[j]; j--) {
      unsigned char held = bytes[j];
      bytes[j] = bytes[j - 1], bytes[j - 1] = held;
    }
  return bytes[b & 15] + table[a & 31];
}

KEEP static double scaled(double x, float y, int z) { return x < y ? x * y + z : (float)x / (y + 0.5f) - z; }
KEEP static long reals(long a, long b) { return (int)scaled((short)a, (signed char)b, a & 255); }

static long (*const volatile functions[])(long, long) = {
  words, longs, wide, counts, cases, threaded, recursive, calls, sorting, reals};
KEEP static long forward(long a, long b, int which) { return functions[which](b, a); }

int main(void) {
  unsigned long all = 0;
  for (unsigned which = 0; which < sizeof functions / sizeof *functions; which++) {
    unsigned long hash = 0;
    for (int round = 0; round < 200; round++) {
      long a = next();
      hash = hash * 31 + forward(a, next(), which);
    }
    char line[17];
    for (unsigned digit = 0; digit < 16; digit++) line[digit] = "0123456789abcdef"[hash >> 4 * (digit % (2 * sizeof hash)) & 15];
    line[16] = '\n';
    system_call(64, 1, (long)line, sizeof line);
    all += hash;
  }
  return all % 199;
}

__asm__(".globl _start\n_start:\n.option push\n.option norelax\nlla gp, __global_pointer$\n.option pop\n"
        "call main\nli a7, 93\necall\n");
