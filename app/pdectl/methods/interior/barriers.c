/* What a step of length t does to the slacks s and the multipliers z of one barrier. */
#include <math.h>
#include <stdint.h>

#define EACH for (int64_t i = 0; i < n; ++i)
#define STEP int64_t n, const double *s, const double *z, const double *ds, const double *dz

/* The sum of |s z| after it. */
double products(STEP, double t) {
  double sum[4] = {0};
  EACH sum[i % 4] += fabs((s[i] + t * ds[i]) * (z[i] + t * dz[i]));
  return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

/* The largest share of a value that a whole step takes away. */
double fall(int64_t n, const double *value, const double *move) {
  double most = 0;
  EACH if (!(-move[i] <= most * value[i])) {
    most = -move[i] / value[i];
    if (isnan(most)) break;
  }
  return most;
}

/* For each of the falling lengths, adds up the |s z| whose s or z has turned negative. */
void lost(STEP, int64_t count, const double *lengths, double *restrict sums) {
  EACH for (int64_t k = 0; k < count; ++k) {
    const double slack = s[i] + lengths[k] * ds[i], dual = z[i] + lengths[k] * dz[i];
    if (slack >= 0 && dual >= 0) break;
    sums[k] += fabs(slack * dual);
  }
}

/* s and z after it. Where s z falls below least * weight, the one that fell further is raised. */
void moved(STEP, double t, double least, const double *weight, double *restrict slack,
           double *restrict dual) {
  EACH {
    slack[i] = s[i] + t * ds[i], dual[i] = z[i] + t * dz[i];
    if (!least || (slack[i] * dual[i] >= least * weight[i] && slack[i] > 0)) continue;
    const double by_slack = slack[i] / s[i], by_dual = dual[i] / z[i];
    const double product = least * weight[i] / (s[i] * z[i]);
    const double kept = fmax(fmax(by_slack, by_dual), sqrt(product));
    slack[i] = s[i] * (by_slack > by_dual ? kept : product / kept);
    dual[i] = z[i] * (by_slack > by_dual ? product / kept : kept);
  }
}
