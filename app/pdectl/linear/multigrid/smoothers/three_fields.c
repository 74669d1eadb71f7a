/* Collective Gauss-Seidel on state, adjoint and control for
 *
 *   [ h   A'   0 ]
 *   [ A   0   -b ]      h and b diagonal.
 *   [ 0  -b    R ]
 *
 * x holds the three values of each node, then of each ghost. Right sides and residuals hold the n
 * rows of one equation after those of the other.
 */
#include <stdint.h>

/* Without its diagonal. */
typedef struct { const int32_t *start, *column; const double *value; } Sparse;

typedef struct {
  int64_t n;
  Sparse A, At, R;
  const double *h, *a, *b, *r; /* the diagonals; r is zero where there is no free control */
} Level;

static inline double less(double right, const Sparse *m, int64_t i, const double *x) {
  for (int32_t k = m->start[i]; k < m->start[i + 1]; ++k) right -= m->value[k] * x[3 * (int64_t)m->column[k]];
  return right;
}

static inline void relax(const Level *l, int64_t i, const double *right, double *x) {
  const double h = l->h[i], a = l->a[i], b = l->b[i], yield = l->r[i] ? 1 / l->r[i] : 0;
  const double c = b * b * yield, scale = 1 / (h * c + a * a);
  const double first = less(right[i], &l->At, i, x + 1);
  const double alone = yield ? yield * less(right[2 * l->n + i], &l->R, i, x + 2) : 0;
  const double second = less(right[l->n + i], &l->A, i, x) + b * alone;
  x[3 * i] = scale * (c * first + a * second);
  x[3 * i + 1] = scale * (a * first - h * second);
  x[3 * i + 2] = alone + yield * b * x[3 * i + 1];
}

/* One sweep forward and one back. */
void sweep(const Level *level, const double *right, double *x) {
  const Level l = *level;
  for (int64_t i = 0; i < l.n; ++i) relax(&l, i, right, x);
  for (int64_t i = l.n - 1; i >= 0; --i) relax(&l, i, right, x);
}

void residual(const Level *level, const double *right, const double *x, double *restrict left) {
  const Level l = *level;
  for (int64_t i = 0, n = l.n; i < n; ++i) {
    const double y = x[3 * i], p = x[3 * i + 1], u = x[3 * i + 2];
    left[i] = less(right[i], &l.At, i, x + 1) - l.h[i] * y - l.a[i] * p;
    left[n + i] = less(right[n + i], &l.A, i, x) - l.a[i] * y + l.b[i] * u;
    left[2 * n + i] = l.r[i] ? less(right[2 * n + i], &l.R, i, x + 2) - l.r[i] * u + l.b[i] * p : 0;
  }
}
