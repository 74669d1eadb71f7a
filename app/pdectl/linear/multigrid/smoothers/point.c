/* Collective Gauss-Seidel for [h A'; A -c], reading the scalar matrix A once for both fields.
 *
 * A row holds its entries left of the diagonal in [start[i], middle[i]) and those right of it,
 * ghosts included, in [middle[i], start[i + 1]). `at` holds A' on the same pattern.
 * x holds a (state, adjoint) pair for each node, then for each ghost. Right sides and residuals
 * hold the n rows of the adjoint equation, then those of the state equation.
 */
#include <stdint.h>

typedef double Pair __attribute__((vector_size(16), aligned(8)));

typedef struct {
  int64_t n;
  const int32_t *start, *middle, *column;
  const double *a, *at;
  const double *h, *diagonal, *c;
  const double *damping; /* added to c in the sweeps, see damping.py; may be null */
} Level;

static inline Pair term(const Level *l, const Pair *x, int32_t k, int symmetric) {
  return (Pair){l->a[k], symmetric ? l->a[k] : l->at[k]} * x[l->column[k]];
}

/* (A state, A' adjoint) over a part of a row. The value that was relaxed last is needed last. */
static inline Pair sum(const Level *l, const Pair *x, int32_t from, int32_t to, int symmetric) {
  Pair total = {0, 0};
  for (int32_t k = from; k < to; ++k) total += term(l, x, k, symmetric);
  return total;
}

static inline Pair sum_back(const Level *l, const Pair *x, int32_t from, int32_t to, int symmetric) {
  Pair total = {0, 0};
  for (int32_t k = to - 1; k >= from; --k) total += term(l, x, k, symmetric);
  return total;
}

/* r holds the state equation's right side, then the adjoint equation's. */
static inline void relax(const Level *l, Pair *x, int64_t i, Pair r, int from_zero) {
  const double damping = l->damping ? l->damping[i] : 0;
  const double h = l->h[i], a = l->diagonal[i], c = l->c[i] + damping;
  const double scale = 1 / (h * c + a * a);
  if (l->damping && !from_zero) r[0] -= damping * x[i][1];
  x[i] = (scale * a) * r + (Pair){scale * c, -scale * h} * (Pair){r[1], r[0]};
}

static inline __attribute__((always_inline)) void
sweep_as(const Level *l, const double *b, Pair *x, Pair *restrict work, int from_zero, int symmetric) {
  for (int64_t i = 0; i < l->n; ++i) {
    Pair right = {0, 0};
    if (!from_zero) right = sum(l, x, l->middle[i], l->start[i + 1], symmetric);
    work[i] = (Pair){b[l->n + i], b[i]} - sum(l, x, l->start[i], l->middle[i], symmetric);
    relax(l, x, i, work[i] - right, from_zero);
  }
  for (int64_t i = l->n - 1; i >= 0; --i)
    relax(l, x, i, work[i] - sum_back(l, x, l->middle[i], l->start[i + 1], symmetric), 0);
}

/* One sweep forward and one back. `work` keeps b - Lx, which is the same in both. */
void sweep(const Level *level, const double *b, Pair *x, Pair *restrict work, int from_zero) {
  const Level copy = *level;
  if (copy.a == copy.at) sweep_as(&copy, b, x, work, from_zero, 1);
  else sweep_as(&copy, b, x, work, from_zero, 0);
}

/* r = b - Kx, or r = Kx where b is null. */
void residual(const Level *level, const double *b, const Pair *x, double *restrict r) {
  const Level copy = *level, *l = &copy;
  for (int64_t i = 0; i < l->n; ++i) {
    const int32_t from = l->start[i], to = l->start[i + 1];
    Pair product = l->a == l->at ? sum(l, x, from, to, 1) : sum(l, x, from, to, 0);
    product += l->diagonal[i] * x[i] + (Pair){-l->c[i], l->h[i]} * (Pair){x[i][1], x[i][0]};
    r[i] = b ? b[i] - product[1] : product[1];
    r[l->n + i] = b ? b[l->n + i] - product[0] : product[0];
  }
}
