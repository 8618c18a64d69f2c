// A program that any optimisation level turns into plain LLVM instructions and common intrinsics.

struct point { char tag; double weight; short at[3]; };
static struct point points[4] = {{1, 0.5, {1, 2, 3}}, {2, -1.25, {4, 5, 6}}};
static const char text[] = "the \"quick\" fox";
static int grid[6][7], *corner = &grid[5][6];

__attribute__((noinline)) static unsigned fold(const char *from, unsigned hash) {
  for (; *from; from++) hash = (hash << 5 | hash >> 27) ^ *from / 3;
  return hash;
}

int main(int seed) {
  struct point copy = points[1];
  double total = 0;
  for (int row = 0; row < 6; row++)
    for (int column = 6; column >= 0; column--) grid[row][column] = (row + seed) * column % 5 - 2;
  for (unsigned i = 0; i < 42; i += 2) {
    int cell = grid[i / 7][i % 7];
    switch (cell) {
      case -2: copy.at[i % 3] += i; break;
      case 1: points[i & 3] = copy; break;
      default: total += cell * points[i & 1].weight;
    }
  }
  return (fold(text, copy.at[seed % 3] + *corner) + (int)(total * 8) + points[2].at[1]) % 251;
}
