/* Products of a sparse matrix with lines of `width` numbers, added to y. */
#include <stdint.h>

typedef struct {
  int64_t rows;
  const int32_t *start, *column;
  const double *value;
} Matrix;

static inline __attribute__((always_inline)) void
add_as(const Matrix m, const double *restrict x, double *restrict y, int64_t width, int transposed) {
  for (int64_t i = 0; i < m.rows; ++i)
    for (int32_t k = m.start[i]; k < m.start[i + 1]; ++k) {
      const int64_t to = transposed ? m.column[k] : i, from = transposed ? i : m.column[k];
      for (int64_t t = 0; t < width; ++t) y[width * to + t] += m.value[k] * x[width * from + t];
    }
}

/* Pairs of state and adjoint get a loop of their own. */
void add_product(const Matrix *m, const double *x, double *y, int64_t width) {
  if (width == 2) add_as(*m, x, y, 2, 0);
  else add_as(*m, x, y, width, 0);
}

void add_transposed_product(const Matrix *m, const double *x, double *y, int64_t width) {
  if (width == 2) add_as(*m, x, y, 2, 1);
  else add_as(*m, x, y, width, 1);
}
