// Sorts random numbers, for `rvfuse run` to count.
//
//   workload COUNT [THREADS [exit|fork|exec|crash]]
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static size_t count;

static int compare(const void *one, const void *other) {
  unsigned a = *(const unsigned *)one, b = *(const unsigned *)other;
  return (a > b) - (a < b);
}

static void *sort(void *seed) {
  unsigned *numbers = malloc(count * sizeof *numbers), state = (unsigned)(size_t)seed;
  for (size_t at = 0; at < count; at++) numbers[at] = state = state * 1664525 + 1013904223;
  qsort(numbers, count, sizeof *numbers, compare);
  return numbers;
}

int main(int argc, char **argv) {
  pthread_t others[64];
  const int threads = argc > 2 ? atoi(argv[2]) % 64 : 0;
  const char *ending = argc > 3 ? argv[3] : "";
  count = argc > 1 ? strtoul(argv[1], NULL, 10) : 100;
  for (int at = 0; at < threads; at++) pthread_create(&others[at], NULL, sort, (void *)(size_t)at);
  printf("%u\n", *(unsigned *)sort(NULL));
  fflush(stdout);
  for (int at = 0; at < threads; at++) pthread_join(others[at], NULL);

  if (!strcmp(ending, "fork") && fork() == 0) exit(sort(NULL) == NULL);
  wait(NULL);
  if (!strcmp(ending, "exec")) execl("/bin/true", "true", NULL);
  if (!strcmp(ending, "crash")) abort();
  if (strcmp(ending, "exit")) return 0;
  for (int descriptor = 3; descriptor < 100; descriptor++) close(descriptor);
  return 42;
}
