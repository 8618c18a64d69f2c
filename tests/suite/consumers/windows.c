// Prints the groups that each exported header finds in each window of the encodings on its input.
#include <inttypes.h>
#include <stdio.h>

INCLUDES

enum { WIDTH = 4 };
static uint64_t code[1 << 20];

static void print_hex(const uint32_t *words, unsigned bits) {
  int top = bits ? (int)(bits - 1) / 32 : 0;
  while (top > 0 && words[top] == 0) top--;
  printf("%" PRIx32, words[top]);
  while (top-- > 0) printf("%08" PRIx32, words[top]);
  putchar('\n');
}

#define TRY(prefix)                                                                         \
  for (size_t at = 0; at < count; at++) {                                                   \
    prefix##_group groups[WIDTH];                                                           \
    size_t found = prefix##_select(code + at, count - at < WIDTH ? count - at : (size_t)WIDTH, groups); \
    for (prefix##_group *group = groups; group < groups + found; group++) {                 \
      printf(#prefix " %zu %u %d %u ", at, group->first, group->rule, group->length);       \
      print_hex(group->encoding, group->encoding_bits);                                     \
    }                                                                                       \
  }

int main(void) {
  size_t count = 0;
  while (scanf("%" SCNx64, &code[count]) == 1) count++;
  CALLS
}
