/* Collective Gauss-Seidel over the nodes for [H A'; A -c], with each node's line in time solved
 * exactly (Borzi, "Multigrid methods for parabolic distributed optimal control problems").
 *
 * At one node, H has the diagonal h and the subdiagonal g, and A the diagonal a and the
 * subdiagonal b. The sweeps damp the adjoint's change by adding e to c. A field holds the lines of
 * its `n` nodes and then those of the ghosts.
 */
#include <stdint.h>

/* Between nodes: value * (now * x[t] + before * x[t - 1]), with a value for each t if `varying`. */
typedef struct {
  const int32_t *start, *column;
  const double *value;
  int64_t varying;
  double now, before;
} Coupling;

/* A stride of zero repeats a value. */
typedef struct { const double *value; int64_t by_node, by_step; } Band;

typedef struct {
  int64_t n, nodes, steps, couplings;
  const Coupling *forward, *transposed;
  Band h, g, a, b, c, e;
} Level;

#define AT(band, t) l->band.value[i * l->band.by_node + (t) * l->band.by_step]
#define EACH_STEP for (int64_t t = 0; t < steps; ++t)

static inline void row_sum(const Coupling *m, int64_t i, int64_t steps, const double *restrict x,
                           double *restrict sum) {
  EACH_STEP sum[t] = 0;
  for (int64_t k = m->start[i]; k < m->start[i + 1]; ++k) {
    const double *line = x + steps * m->column[k];
    if (m->varying) EACH_STEP sum[t] += m->value[k * steps + t] * line[t];
    else EACH_STEP sum[t] += m->value[k] * line[t];
  }
}

/* The right side of node i, less what its neighbours contribute. A null b is zero. */
static inline void gather(const Level *l, int64_t i, const double *b, const double *x,
                          double *restrict first, double *restrict second, double *restrict sum) {
  const int64_t steps = l->steps;
  EACH_STEP first[t] = b ? b[i * steps + t] : 0;
  EACH_STEP second[t] = b ? b[(l->n + i) * steps + t] : 0;
  for (int64_t term = 0; term < l->couplings; ++term) {
    const Coupling *m = l->forward + term;
    const double now = m->now, before = m->before;
    row_sum(l->transposed + term, i, steps, x + l->nodes * steps, sum);
    EACH_STEP first[t] -= now * sum[t];
    if (before) for (int64_t t = 1; t < steps; ++t) first[t - 1] -= before * sum[t];

    row_sum(m, i, steps, x, sum);
    EACH_STEP second[t] -= now * sum[t];
    if (before && !m->varying) for (int64_t t = 1; t < steps; ++t) second[t] -= before * sum[t - 1];
    if (before && m->varying)
      for (int64_t k = m->start[i]; k < m->start[i + 1]; ++k)
        for (int64_t t = 1; t < steps; ++t)
          second[t] -= before * m->value[k * steps + t] * x[steps * m->column[k] + t - 1];
  }
}

/* Block elimination forward in time, and substitution back. It overwrites the right side. */
static inline void solve_line(const Level *l, int64_t i, double *restrict first,
                              double *restrict second, double *restrict y, double *restrict p) {
  const int64_t steps = l->steps;
  double w = 0, last = 0;
  EACH_STEP {
    const double g = AT(g, t), b = AT(b, t), e = AT(e, t);
    const double h = AT(h, t) - w * (g * g), a = AT(a, t) - w * (g * b);
    const double c = AT(c, t) + e + w * (b * b), scale = 1 / (h * c + a * a);
    const double r = first[t] - g * last, s = second[t] - e * p[t] - b * last;
    first[t] = w = scale * c;
    second[t] = scale * a;
    y[t] = last = w * r + second[t] * s;
    p[t] = second[t] * r - (scale * h) * s;
  }
  for (int64_t t = steps - 1; t > 0; --t) {
    const double later = AT(g, t) * y[t] + AT(b, t) * p[t];
    y[t - 1] -= first[t - 1] * later;
    p[t - 1] -= second[t - 1] * later;
  }
}

/* `work` has room for three lines. */
void sweep(const Level *level, const double *b, double *x, double *work, int backward) {
  const Level copy = *level, *l = &copy;
  const int64_t steps = l->steps;
  for (int64_t k = 0; k < l->n; ++k) {
    const int64_t i = backward ? l->n - 1 - k : k;
    gather(l, i, b, x, work, work + steps, work + 2 * steps);
    solve_line(l, i, work, work + steps, x + i * steps, x + (l->nodes + i) * steps);
  }
}

/* r = b - Kx. */
void residual(const Level *level, const double *b, const double *x, double *work, double *r) {
  const Level copy = *level, *l = &copy;
  const int64_t steps = l->steps;
  for (int64_t i = 0; i < l->n; ++i) {
    const double *restrict y = x + i * steps, *restrict p = x + (l->nodes + i) * steps;
    double *restrict first = r + i * steps, *restrict second = r + (l->n + i) * steps;
    gather(l, i, b, x, first, second, work);
    EACH_STEP {
      first[t] -= AT(h, t) * y[t] + AT(a, t) * p[t];
      second[t] -= AT(a, t) * y[t] - AT(c, t) * p[t];
    }
    for (int64_t t = 1; t < steps; ++t) {
      first[t - 1] -= AT(g, t) * y[t] + AT(b, t) * p[t];
      second[t] -= AT(b, t) * y[t - 1];
    }
    for (int64_t t = 1; t < steps; ++t) first[t] -= AT(g, t) * y[t - 1];
  }
}
