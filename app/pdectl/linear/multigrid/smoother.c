/* Collective Gauss-Seidel for [h A'; A -c], reading the scalar matrix A once for both fields.
 *
 * A row holds its entries left of the diagonal in [start[i], middle[i]) and those right of it,
 * ghosts included, in [middle[i], start[i + 1]). `at` holds A' on the same pattern.
 * The state is x[0 .. n) and the adjoint x[stride .. stride + n); ghosts follow each.
 */
#include <stdint.h>

typedef struct {
  int64_t n, stride;
  const int32_t *start, *middle, *column;
  const double *a, *at;
  const double *h, *diagonal, *c;
  const double *give; /* damps the adjoint, see damping.py; may be null */
} Level;

typedef struct { double first, second; } Pair;

static inline Pair subtract(const Level *l, const double *x, int32_t from, int32_t to, Pair r) {
  for (int32_t k = from; k < to; ++k) {
    r.first -= l->at[k] * x[l->stride + l->column[k]];
    r.second -= l->a[k] * x[l->column[k]];
  }
  return r;
}

/* The same from right to left, so that the value that was relaxed last is needed last. */
static inline Pair subtract_back(const Level *l, const double *x, int32_t from, int32_t to, Pair r) {
  for (int32_t k = to - 1; k >= from; --k) {
    r.first -= l->at[k] * x[l->stride + l->column[k]];
    r.second -= l->a[k] * x[l->column[k]];
  }
  return r;
}

static inline void relax(const Level *l, double *x, int64_t i, Pair r, int from_zero) {
  const double give = l->give ? l->give[i] : 0;
  const double h = l->h[i], a = l->diagonal[i], c = l->c[i] + give, scale = 1 / (h * c + a * a);
  if (l->give && !from_zero) r.second -= give * x[l->stride + i];
  x[i] = (scale * c) * r.first + (scale * a) * r.second;
  x[l->stride + i] = (scale * a) * r.first - (scale * h) * r.second;
}

/* One sweep forward and one back. `work` keeps b - Lx, which is the same in both. */
void sweep(const Level *level, const double *b, double *x, Pair *restrict work, int from_zero) {
  const Level copy = *level, *l = &copy;
  for (int64_t i = 0; i < l->n; ++i) {
    Pair right = {0, 0};
    if (!from_zero) right = subtract(l, x, l->middle[i], l->start[i + 1], right);
    const Pair r = subtract(l, x, l->start[i], l->middle[i], (Pair){b[i], b[l->n + i]});
    work[i] = r;
    relax(l, x, i, (Pair){r.first + right.first, r.second + right.second}, from_zero);
  }
  for (int64_t i = l->n - 1; i >= 0; --i)
    relax(l, x, i, subtract_back(l, x, l->middle[i], l->start[i + 1], work[i]), 0);
}

static inline Pair minus_product(const Level *l, const double *x, int64_t i) {
  const double y = x[i], p = x[l->stride + i], a = l->diagonal[i];
  const Pair own = {-l->h[i] * y - a * p, l->c[i] * p - a * y};
  return subtract(l, x, l->start[i], l->start[i + 1], own);
}

/* r = b - Kx, or r = Kx where b is null. */
void residual(const Level *level, const double *b, const double *x, double *restrict r) {
  const Level copy = *level, *l = &copy;
  for (int64_t i = 0; i < l->n; ++i) {
    const Pair minus = minus_product(l, x, i);
    r[i] = b ? b[i] + minus.first : -minus.first;
    r[l->n + i] = b ? b[l->n + i] + minus.second : -minus.second;
  }
}
