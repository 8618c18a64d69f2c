// Kernels for the idiom library. The comment before each lists what has to be found in it,
// apart from loops and the fusion-shaped idioms.

// Reduction
double total(const double *values, long count) {
  double sum = 0;
  for (long i = 0; i < count; i++) sum += values[i];
  return sum;
}

// Reduction
int checksum(const int *words, int count) {
  int mixed = 0;
  for (int i = count - 1; i >= 0; i--) mixed ^= words[i] * 31;
  return mixed;
}

// Reduction
int total_of_ints(const int *from, const int *to) {
  int sum = 0;
  while (from != to) sum += *from++;
  return sum;
}

// Reduction Dot
float inner_product(const float *x, const float *y, unsigned count) {
  float sum = 0;
  for (unsigned i = 0; i < count; i++) sum += x[i] * y[i];
  return sum;
}

// Reduction Dot
void strided_product(double *out, const double *x, const double *y, long step, long count) {
  for (long i = 0; i < count; i++) *out += x[i * step] * y[i];
}

// Axpy
void scale_and_add(int count, float alpha, const float *x, float *y) {
  for (int i = 0; i < count; i++) y[i] = x[i] * alpha + y[i];
}

// Histogram
void count_bytes(unsigned *bins, const unsigned char *text, long length) {
  for (long i = 0; i < length; i++) bins[text[i] >> 2]++;
}

// Histogram
void weigh(double *bins, const int *keys, const double *weights, int count) {
  for (int i = 0; i < count; i++) bins[keys[i]] += weights[i];
}

// Reduction Dot Gemv
void matrix_vector(long rows, long columns, const double *a, const double *x, double *y) {
  for (long r = 0; r < rows; r++) {
    double sum = 0;
    for (long c = 0; c < columns; c++) sum += a[r * columns + c] * x[c];
    y[r] = sum;
  }
}

// Reduction Dot Gemv Gemm
void matrix_matrix(int n, double alpha, double beta, double a[][64], double b[][64], double c[][64]) {
  for (int r = 0; r < n; r++)
    for (int s = 0; s < n; s++) {
      double sum = 0;
      for (int t = 0; t < n; t++) sum += a[r][t] * b[t][s];
      c[r][s] = alpha * sum + beta * c[r][s];
    }
}

// Axpy Gemv Gemm
void matrix_matrix_by_rows(long n, const float *a, const float *b, float *c) {
  for (long r = 0; r < n; r++)
    for (long t = 0; t < n; t++) {
      float factor = a[r * n + t];
      for (long s = 0; s < n; s++) c[r * n + s] += factor * b[t * n + s];
    }
}

// Spmv
void sparse(int rows, const int *starts, const int *columns, const double *values, const double *x, double *y) {
  for (int r = 0; r < rows; r++) {
    double sum = 0;
    for (int e = starts[r], end = starts[r + 1]; e < end; e++) sum += values[e] * x[columns[e]];
    y[r] = sum;
  }
}

// Stencil
void blur(long height, long width, const float *in, float *out) {
  for (long r = 1; r < height - 1; r++)
    for (long c = 1; c < width - 1; c++)
      out[r * width + c] = 0.25f * (in[(r - 1) * width + c] + in[(r + 1) * width + c] +
                                    in[r * width + c - 1] + in[r * width + c + 1]);
}

// nothing
void quotient_minus(long count, double a, const double *x, double *y) {
  for (long i = 0; i < count; i++) y[i] = a / x[i] - y[i];
}

// nothing
void product_minus(long count, double a, const double *x, double *y) {
  for (long i = 0; i < count; i++) y[i] = a * x[i] - y[i];
}

// nothing
void varying_factor(long count, const double *a, const double *x, double *y) {
  for (long i = 0; i < count; i++) y[i] += a[i] * x[i];
}

// nothing
void only_where_positive(long count, double a, const double *x, double *y) {
  for (long i = 0; i < count; i++)
    if (x[i] > 0) y[i] += a * x[i];
}

// nothing
void from_elsewhere(long count, double a, const double *x, const double *y, double *z) {
  for (long i = 0; i < count; i++) z[i] = a * x[i] + y[i];
}

// nothing
double squaring(const double *values, long count) {
  double state = 0;
  for (long i = 0; i < count; i++) state = state * state + values[i];
  return state;
}

// nothing
double alternating(const double *values, long count) {
  double state = 0;
  for (long i = 0; i < count; i++) state = values[i] - state;
  return state;
}

// nothing
double horner(const double *coefficients, double x, long count) {
  double state = 0;
  for (long i = 0; i < count; i++) state = state * x + coefficients[i];
  return state;
}

// nothing
void running_sums(const long *values, long *sums, long count) {
  long sum = 0;
  for (long i = 0; i < count; i++) sums[i] = sum += values[i];
}

// nothing
double gathered(const double *values, const long *places, long count) {
  double sum = 0;
  for (long i = 0; i < count; i++) sum += values[places[i]];
  return sum;
}

// nothing
double until_negative(const double *x, const double *y, long count) {
  double sum = 0;
  for (long i = 0; i < count && x[i] >= 0; i++) sum += x[i] * y[i];
  return sum;
}

// Reduction
double sum_of_quotients(const double *x, const double *y, long count) {
  double sum = 0;
  for (long i = 0; i < count; i++) sum += x[i] / y[i];
  return sum;
}

// nothing
void scatter(int *bins, const int *keys, long count) {
  for (long i = 0; i < count; i++) bins[keys[i]] = bins[keys[i]] * 3;
}

// nothing
void shifted_bins(int *bins, const int *keys, long count) {
  for (long i = 0; i < count; i++) bins[keys[i]] = bins[keys[i] + 1] + 1;
}

// nothing
void increment_all(int *values, long count) {
  for (long i = 0; i < count; i++) values[i]++;
}

// nothing
void add_vectors(long count, const float *a, const float *b, float *out) {
  for (long i = 0; i < count; i++) out[i] = a[i] + b[i];
}

// Reduction Dot
void row_products(long rows, long columns, const double *a, const double *b, double *y) {
  for (long r = 0; r < rows; r++) {
    double sum = 0;
    for (long c = 0; c < columns; c++) sum += a[r * columns + c] * b[r * columns + c];
    y[r] = sum;
  }
}

// Reduction Dot
void reciprocal_rows(long rows, long columns, const double *a, const double *x, double *y) {
  for (long r = 0; r < rows; r++) {
    double sum = 0;
    for (long c = 0; c < columns; c++) sum += a[r * columns + c] * x[c];
    y[r] = 1 / sum;
  }
}
