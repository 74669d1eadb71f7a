/* Collective Gauss-Seidel for [h A'; A -c], reading the scalar matrix A once for both fields.
 *
 * A's entries are split into those that a forward sweep has already relaxed, ghosts included, and
 * the others. With SYMMETRIC unset, each entry is a pair of A's and that of A'.
 * x holds a (state, adjoint) pair for each node, then for each ghost. Right sides and residuals
 * hold a pair for each node too: the adjoint equation's row, then the state equation's.
 */
#include <stdint.h>

typedef double Pair __attribute__((vector_size(16), aligned(8)));
#if SYMMETRIC
typedef double Entry;
#else
typedef Pair Entry;
#endif

typedef struct { int32_t *start, *column; Entry *value; } Half;

typedef struct {
  int64_t n;
  Half lower, upper;
  const double *h, *diagonal, *c;
  const double *damping; /* added to c in the sweeps, see damping.py; may be null */
} Level;

static inline Pair swapped(Pair pair) { return (Pair){pair[1], pair[0]}; }

/* (A state, A' adjoint) over half a row. The value that was relaxed last is needed last. */
static inline Pair sum(const Half *half, const Pair *x, int64_t i) {
  Pair total = {0, 0};
  for (int32_t k = half->start[i]; k < half->start[i + 1]; ++k) total += half->value[k] * x[half->column[k]];
  return total;
}

/* The upper half is stored from its last entry to its first, as the backward sweep reads it. */
#define UPPER(i) sum(&l->upper, x, l->n - 1 - (i))
#define LOWER(i) sum(&l->lower, x, i)

static inline Pair own(const Level *l, Pair x, int64_t i) {
  return l->diagonal[i] * x + (Pair){-l->c[i], l->h[i]} * swapped(x);
}

/* r holds the state equation's right side, then the adjoint equation's. */
static inline void relax(const Level *l, Pair *x, int64_t i, Pair r, Pair latest, int from_zero) {
  const double damping = l->damping ? l->damping[i] : 0;
  const double h = l->h[i], a = l->diagonal[i], c = l->c[i] + damping;
  const double scale = 1 / (h * c + a * a);
  if (l->damping && !from_zero) r[0] -= damping * x[i][1];
  r -= latest;
  x[i] = (scale * a) * r + (Pair){scale * c, -scale * h} * swapped(r);
}

/* One sweep forward and one back. It leaves b - Kx in `work`, but for the lower half's share. */
void sweep(const Level *level, const Pair *b, Pair *x, Pair *restrict work, int64_t from_zero) {
  const Level copy = *level, *l = &copy;
  for (int64_t i = 0; i < l->n; ++i) {
    const Pair right = swapped(b[i]), lower = LOWER(i);
    work[i] = right - lower;
    relax(l, x, i, from_zero ? right : right - UPPER(i), lower, from_zero);
  }
  for (int64_t i = l->n - 1; i >= 0; --i) {
    const Pair upper = UPPER(i);
    relax(l, x, i, work[i], upper, 0);
    work[i] = b[i] - swapped(upper + own(l, x[i], i));
  }
}

/* Makes b - Kx of what the sweep left. */
void complete(const Level *level, const Pair *x, Pair *restrict work) {
  const Level copy = *level, *l = &copy;
  for (int64_t i = 0; i < l->n; ++i) work[i] -= swapped(LOWER(i));
}

/* r = b - Kx, or r = Kx where b is null. */
void residual(const Level *level, const Pair *b, const Pair *x, Pair *restrict r) {
  const Level copy = *level, *l = &copy;
  for (int64_t i = 0; i < l->n; ++i) {
    const Pair product = swapped(LOWER(i) + UPPER(i) + own(l, x[i], i));
    r[i] = b ? b[i] - product : product;
  }
}

static inline int32_t keep(const Half *half, int32_t at, int32_t column, const Entry *value) {
  if (((const double *)value)[0] == 0 && ((const double *)value)[!SYMMETRIC] == 0) return at;
  half->column[at] = column, half->value[at] = *value;
  return at + 1;
}

/* Fills the halves from A's rows, whose own columns are sorted. Zeros are left out. */
void split(const Level *l, const int32_t *start, const int32_t *column, const Entry *value) {
  for (int64_t i = 0, j = l->n - 1; i < l->n; ++i, --j) {
    int32_t at = l->lower.start[i];
    for (int32_t k = start[i]; k < start[i + 1]; ++k)
      if (column[k] >= l->n) at = keep(&l->lower, at, column[k], value + k);
    for (int32_t k = start[i]; k < start[i + 1]; ++k)
      if (column[k] < i) at = keep(&l->lower, at, column[k], value + k);
    l->lower.start[i + 1] = at, at = l->upper.start[i];
    for (int32_t k = start[j + 1] - 1; k >= start[j]; --k)
      if (j < column[k] && column[k] < l->n) at = keep(&l->upper, at, column[k], value + k);
    l->upper.start[i + 1] = at;
  }
}
