/* Collective Gauss-Seidel over the nodes for [H A'; A -c], with each node's line in time solved
 * exactly (Borzi, "Multigrid methods for parabolic distributed optimal control problems").
 *
 * At one node, H has the diagonal h and the subdiagonal g, and A the diagonal a and the
 * subdiagonals b and d. The sweeps damp the adjoint's change by adding e to c. A field holds the
 * lines of its `n` nodes and then those of the ghosts. On a `chained` level, the chain of rho and q
 * stands in c's place: see algebra/chain.py.
 */
#include <stdint.h>

/* Between nodes: value * weight[lag][t] * x[t - lag], summed over the lags up to `reach`. There is
 * a value for each t if `varying`. */
typedef struct {
  const int32_t *start, *column;
  const double *value, *weight;
  int64_t varying, reach;
} Coupling;

/* A stride of zero repeats a value. */
typedef struct { const double *value; int64_t by_node, by_step; } Band;

typedef struct {
  int64_t n, nodes, steps, couplings, two_step, chained;
  const Coupling *forward, *transposed;
  Band h, g, a, b, d, c, e, rho, q;
} Level;

#define AT(band, t) l->band.value[i * l->band.by_node + (t) * l->band.by_step]
#define FROM_STEP(first) for (int64_t t = first; t < steps; ++t)
#define EACH_STEP FROM_STEP(0)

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
    row_sum(l->transposed + term, i, steps, x + l->nodes * steps, sum);
    for (int64_t lag = 0; lag <= m->reach; ++lag)
      FROM_STEP(lag) first[t - lag] -= m->weight[lag * steps + t] * sum[t];

    row_sum(m, i, steps, x, sum);
    for (int64_t lag = 0; lag <= m->reach; ++lag) {
      const double *weight = m->weight + lag * steps;
      if (!lag || !m->varying) FROM_STEP(lag) second[t] -= weight[t] * sum[t - lag];
      else
        for (int64_t k = m->start[i]; k < m->start[i + 1]; ++k) FROM_STEP(lag)
          second[t] -= weight[t] * m->value[k * steps + t] * x[steps * m->column[k] + t - lag];
    }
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

/* The same with d, or with a chain v = C p. The last two states and v are (m1, m2, mv), less the
 * matrix w times the forces that later steps put on them. `work` holds the right side, and has room
 * for four more lines. */
static inline __attribute__((always_inline)) void
solve_long_line(const Level *l, int64_t i, double *restrict work, double *restrict y,
                double *restrict p, const int two_step, const int chained) {
  const int64_t steps = l->steps;
  double *fy = work, *fp = fy + steps, *qy = fp + steps, *qp = qy + steps, *vy = qp + steps, *vp = vy + steps;
  double m1 = 0, m2 = 0, mv = 0, w11 = 0, w12 = 0, w22 = 0, w1v = 0, w2v = 0, wvv = 0;
  EACH_STEP {
    const double g = AT(g, t), b = AT(b, t), d = two_step && t > 1 ? AT(d, t) : 0, e = AT(e, t);
    double ky = w11 * g, kp = w11 * b, c = e, s = fp[t] - e * p[t] - b * m1, ly = 0, lp = 0;
    if (two_step) kp += w12 * d, c += d * (w12 * b + w22 * d), s -= d * m2;
    if (chained) {
      const double rho = AT(rho, t);
      mv *= rho, w1v *= rho, w2v *= rho, wvv = rho * rho * wvv + AT(q, t);
      ly = w1v * g, lp = w1v * b - wvv, kp -= w1v, s += mv;
      if (two_step) lp += w2v * d, c -= w2v * d;
    }
    c += b * kp + (chained ? -lp : AT(c, t));
    const double h = AT(h, t) - g * ky, a = AT(a, t) - g * kp, scale = 1 / (h * c + a * a);
    const double r = fy[t] - g * m1;
    fy[t] = scale * c;
    fp[t] = scale * a;
    y[t] = fy[t] * r + fp[t] * s;
    p[t] = fp[t] * r - (scale * h) * s;
    if (chained) {
      vy[t] = fy[t] * ly + fp[t] * lp;
      vp[t] = fp[t] * ly - (scale * h) * lp;
      mv -= ly * y[t] + lp * p[t];
      wvv += ly * vy[t] + lp * vp[t];
      if (two_step) w2v = w1v + ky * vy[t] + kp * vp[t];
      w1v = -vy[t];
    }
    if (two_step) {
      qy[t] = fy[t] * ky + fp[t] * kp;
      qp[t] = fp[t] * ky - (scale * h) * kp;
      m2 = m1 - ky * y[t] - kp * p[t];
      w22 = w11 + ky * qy[t] + kp * qp[t];
      w12 = -qy[t];
    }
    m1 = y[t];
    w11 = fy[t];
  }
  double pending = 0, pull = 0;
  for (int64_t t = steps - 1; t > 0; --t) {
    const double later = AT(g, t) * y[t] + AT(b, t) * p[t] + pending;
    y[t - 1] -= fy[t - 1] * later;
    p[t - 1] -= fp[t - 1] * later;
    if (two_step) {
      pending = AT(d, t) * p[t];
      y[t - 1] += qy[t - 1] * pending;
      p[t - 1] += qp[t - 1] * pending;
    }
    if (chained) {
      pull = AT(rho, t) * (p[t] + pull);
      y[t - 1] -= vy[t - 1] * pull;
      p[t - 1] -= vp[t - 1] * pull;
    }
  }
}

/* `work` has room for six lines. */
void sweep(const Level *level, const double *b, double *x, double *work, int64_t backward) {
  const Level copy = *level, *l = &copy;
  const int64_t steps = l->steps;
  for (int64_t k = 0; k < l->n; ++k) {
    const int64_t i = backward ? l->n - 1 - k : k;
    gather(l, i, b, x, work, work + steps, work + 2 * steps);
    double *y = x + i * steps, *p = x + (l->nodes + i) * steps;
    if (l->two_step && l->chained) solve_long_line(l, i, work, y, p, 1, 1);
    else if (l->two_step) solve_long_line(l, i, work, y, p, 1, 0);
    else if (l->chained) solve_long_line(l, i, work, y, p, 0, 1);
    else solve_line(l, i, work, work + steps, y, p);
  }
}

/* v = C p. */
static inline void yield(const Level *l, int64_t i, const double *restrict p, double *restrict v) {
  const int64_t steps = l->steps;
  if (!l->chained) {
    EACH_STEP v[t] = AT(c, t) * p[t];
    return;
  }
  double pull = 0, last = 0;
  for (int64_t t = steps - 1; t >= 0; --t) v[t] = p[t] + pull, pull = AT(rho, t) * v[t];
  EACH_STEP v[t] = last = AT(rho, t) * last + AT(q, t) * v[t];
}

/* r = b - Kx. */
void residual(const Level *level, const double *b, const double *x, double *work, double *r) {
  const Level copy = *level, *l = &copy;
  const int64_t steps = l->steps;
  for (int64_t i = 0; i < l->n; ++i) {
    const double *restrict y = x + i * steps, *restrict p = x + (l->nodes + i) * steps;
    double *restrict first = r + i * steps, *restrict second = r + (l->n + i) * steps;
    gather(l, i, b, x, first, second, work);
    yield(l, i, p, work);
    EACH_STEP {
      first[t] -= AT(h, t) * y[t] + AT(a, t) * p[t];
      second[t] -= AT(a, t) * y[t] - work[t];
    }
    FROM_STEP(1) {
      first[t - 1] -= AT(g, t) * y[t] + AT(b, t) * p[t];
      second[t] -= AT(b, t) * y[t - 1];
    }
    FROM_STEP(1) first[t] -= AT(g, t) * y[t - 1];
    if (l->two_step) FROM_STEP(2) {
      first[t - 2] -= AT(d, t) * p[t];
      second[t] -= AT(d, t) * y[t - 2];
    }
  }
}
