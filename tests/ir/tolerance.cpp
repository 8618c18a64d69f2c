// Makes a compiler emit the less usual parts of LLVM's text.

struct Shape {
  virtual ~Shape();
  virtual double area() const { return 0; }
};
struct __attribute__((packed)) Header { char tag; int length : 12; long double scale; };
typedef float Lanes __attribute__((vector_size(16)));
extern "C" int printf(const char *, ...);
thread_local int calls;
static const char *const names[] = {"a \"quoted\"; name\n", "{ [ (", nullptr};
Header header = {1, 2, 3.5L};
extern "C" int original(int x) { return x + 1; }
extern "C" int other_name(int) __attribute__((alias("original")));

double guarded(const Shape &shape) {
  try {
    if (calls++ > 3) throw calls;
    return shape.area();
  } catch (int count) {
    return printf("%s %d", names[count & 1], header.length);
  }
}

Lanes mix(Lanes a, Lanes b, int lane) {
  a[lane & 3] = b[1];
  return __builtin_shufflevector(a, b, 0, 5, 2, 7) * (a < b ? a : b);
}

long shared(long *cell, __int128 wide, _Complex double z, ...) {
  __builtin_va_list rest;
  __builtin_va_start(rest, z);
  long expected = __builtin_va_arg(rest, long), sum;
  __atomic_compare_exchange_n(cell, &expected, wide >> 70, false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
  __atomic_thread_fence(__ATOMIC_ACQUIRE);
  if (__builtin_add_overflow(expected, __atomic_fetch_add(cell, 1, __ATOMIC_RELAXED), &sum)) __builtin_trap();
  return sum + __atomic_load_n(cell, __ATOMIC_ACQUIRE) + __real__(z * z);
}

int jumps(int which, int count) {
  static void *const labels[] = {&&one, &&two};
  volatile char buffer[count];
  asm volatile("" : "+r"(which) : : "memory");
  asm goto("" : : : : two);
  goto *labels[which & 1];
one:
  switch (count) {
    case 1: return buffer[0];
    case -70000: return printf("x");
  }
two:
  return count;
}
