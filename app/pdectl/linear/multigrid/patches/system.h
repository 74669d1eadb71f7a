/* The symmetric matrix K that patches are cut from.
 *
 * F unknowns in a row form a group, which is one pivot. A patch is a list of groups; one that it may
 * read but not change stands there as ~group. The caller defines F and CROSSED. With that set, K is
 * [0 A'; A 0], and has one row for each group, of pairs of A's entry and that of A'.
 * The factors need all their digits: with six, stiff systems take ten times the iterations.
 */
#include <stdint.h>
#include <string.h>

typedef double Four __attribute__((vector_size(32), aligned(8)));

typedef struct {
  int64_t groups;
  const int32_t *start, *column; /* K's rows */
  const double *value, *blocks;  /* `blocks` holds an F x F addition to K for each group */
  int32_t *place;                /* of each group in the present patch, or -1 */
} System;

#define EACH(a) for (int a = 0; a < F; ++a)
#define ROWS (CROSSED ? 1 : F)
#define ROW(k, row) for (int32_t k = K->start[row]; k < K->start[(row) + 1]; ++k)
#define ENTRIES(k, group) for (int32_t k = K->start[ROWS * (group)]; k < K->start[ROWS * (group) + ROWS]; ++k)
#define NEIGHBOUR(k) (K->column[k] / ROWS)
/* The entries in the row of a group's field a; the field of each one's column, and its value. */
#define FIELD_ROW(k, group, a) ROW(k, CROSSED ? (group) : F * (group) + (a))
#define FIELD(k, a) (CROSSED ? !(a) : K->column[k] % F)
#define VALUE(k, a) K->value[CROSSED ? 2 * (int64_t)(k) + !(a) : (k)]

static inline int32_t group_of(int32_t member) { return member < 0 ? ~member : member; }

static inline void mark(const System *K, const int32_t *member, int32_t n, int on) {
  for (int32_t i = 0; i < n; ++i) K->place[group_of(member[i])] = on ? i : -1;
}

/* y = right - K x, in the members' rows. */
static inline void residual(const System *K, const int32_t *member, int32_t n, const double *right,
                            const double *x, double *restrict y) {
  for (int32_t i = 0; i < n; ++i) {
    const int64_t group = group_of(member[i]);
    double r[F];
    EACH(a) r[a] = right[F * group + a];
#if CROSSED
    double sum[2] = {0, 0};
    ROW(k, group) EACH(a) sum[a] += K->value[2 * (int64_t)k + a] * x[2 * (int64_t)K->column[k] + a];
    r[0] -= sum[1], r[1] -= sum[0];
#else
    EACH(a) ROW(k, F * group + a) r[a] -= K->value[k] * x[K->column[k]];
#endif
    EACH(a) EACH(b) r[a] -= K->blocks[F * (F * group + a) + b] * x[F * group + b];
    EACH(a) y[F * i + a] = r[a];
  }
}

/* Gauss-Jordan in place. State and adjoint are one 2 x 2 pivot, since either diagonal may vanish. */
static inline void invert(double m[F][F]) {
  const double scale = 1 / (m[0][0] * m[1][1] - m[0][1] * m[1][0]), first = m[0][0];
  m[0][0] = scale * m[1][1], m[1][1] = scale * first, m[0][1] *= -scale, m[1][0] *= -scale;
  for (int k = 2; k < F; ++k) {
    double lever[F], pivot = m[k][k];
    for (int a = 0; a < k; ++a) {
      lever[a] = 0;
      for (int b = 0; b < k; ++b) lever[a] += m[a][b] * m[k][b];
      pivot -= m[k][a] * lever[a];
    }
    m[k][k] = 1 / pivot;
    for (int a = 0; a < k; ++a) {
      for (int b = 0; b < k; ++b) m[a][b] += lever[a] * lever[b] / pivot;
      m[a][k] = m[k][a] = -lever[a] / pivot;
    }
  }
}

/* Multiplies each of n groups by its own block. */
static inline void divide(double (*inverse)[F][F], int32_t n, double *y) {
  for (int32_t i = 0; i < n; ++i) {
    double old[F], solved[F] = {0};
    EACH(a) old[a] = y[F * i + a];
    EACH(a) EACH(b) solved[a] += inverse[i][a][b] * old[b];
    EACH(a) y[F * i + a] = solved[a];
  }
}
