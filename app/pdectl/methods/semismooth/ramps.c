/* For each line in time, the u nearest to z, in the weights w, with
 *
 *   lower <= u[t] <= upper,      fall <= u[t] - u[t - 1] <= rise,      u[-1] = 0.
 *
 * By dynamic programming. The least cost of the steps so far is convex in the last value, and its
 * derivative is a rising polyline. A step cuts that at its zero, moves the left part by `fall` and
 * the right one by `rise`, clips it to the bounds, and adds w (u - z). All bounds are finite.
 */
#include <math.h>
#include <stdint.h>

typedef struct { double x, y; } Vertex;

/* The derivative's zero; and its values where the bounds clipped it, or infinite ones. */
typedef struct { double zero, at_lower, at_upper; } Step;

static inline Vertex at(Vertex a, Vertex b, double x) {
  return (Vertex){x, a.y + (b.y - a.y) * ((x - a.x) / (b.x - a.x))};
}

static inline double zero_of(const Vertex *v, int64_t n) {
  int64_t k = 0;
  while (k < n && v[k].y < 0) ++k;
  if (k == 0 || k == n) return v[k ? n - 1 : 0].x;
  const Vertex a = v[k - 1], b = v[k];
  const double run = (b.x - a.x) / (b.y - a.y);
  return -a.y < b.y ? a.x - a.y * run : b.x - b.y * run;
}

static inline int64_t widen(const Vertex *v, int64_t n, double zero, double fall, double rise, Vertex *wide) {
  int64_t k = 0, m = 0;
  for (; k < n && v[k].y < 0; ++k) wide[m++] = (Vertex){v[k].x + fall, v[k].y};
  wide[m++] = (Vertex){zero + fall, 0};
  wide[m++] = (Vertex){zero + rise, 0};
  for (; k < n; ++k) wide[m++] = (Vertex){v[k].x + rise, v[k].y};
  return m;
}

/* Writes the forces of the rates, and whether a bound holds u. `work` has room for 11 (steps + 2)
 * numbers. Returns 0 if some line cannot keep its bounds. */
double project(int64_t lines, int64_t steps, const double *z, const double *w, const double *lower,
               const double *upper, const double *fall, const double *rise, double *u, double *force,
               uint8_t *held, double *work) {
  Vertex *room = (Vertex *)work, *other = room + 2 * (steps + 2);
  Step *step = (Step *)(other + 2 * (steps + 2));
  for (int64_t first = 0; first < lines * steps; first += steps) {
    const Vertex origin = {0, 0}, *v = &origin;
    int64_t n = 1;
    for (int64_t t = 0, i = first; t < steps; ++t, ++i) {
      Vertex *next = t % 2 ? room : other;
      int64_t low = 0, high = widen(v, n, t ? step[t - 1].zero : 0, fall[i], rise[i], next) - 1;
      if (next[0].x > upper[i] || next[high].x < lower[i]) return 0;
      step[t].at_lower = -INFINITY, step[t].at_upper = INFINITY;
      if (next[0].x <= lower[i]) {
        while (low + 1 < high && next[low + 1].x <= lower[i]) ++low;
        if (next[low].x < lower[i]) next[low] = at(next[low], next[low + 1], lower[i]);
        step[t].at_lower = next[low].y;
      }
      if (next[high].x >= upper[i]) {
        while (high - 1 > low && next[high - 1].x >= upper[i]) --high;
        if (next[high].x > upper[i]) next[high] = at(next[high - 1], next[high], upper[i]);
        step[t].at_upper = next[high].y;
      }
      for (int64_t k = low; k <= high; ++k) next[k].y += w[i] * (next[k].x - z[i]);
      v = next + low, n = high - low + 1;
      step[t].zero = zero_of(v, n);
    }
    double value = step[steps - 1].zero, slope = 0;
    for (int64_t t = steps - 1, i = first + t; t >= 0; --t, --i) {
      const double best = t ? step[t - 1].zero : 0, rest = slope - w[i] * (value - z[i]);
      /* A force is no more than rounding unless its bound is reached. */
      const double near = 1e-12 * (fabs(value) + fabs(best));
      const int high = rest > step[t].at_upper && value >= upper[i] - near;
      held[i] = high || (rest < step[t].at_lower && value <= lower[i] + near);
      u[i] = high ? upper[i] : held[i] ? lower[i] : value;
      slope = fmin(fmax(rest, step[t].at_lower), step[t].at_upper);
      if (slope > 0 ? value - best < rise[i] - near : value - best > fall[i] + near) slope = 0;
      force[i] = slope;
      value = fmin(fmax(best, value - rise[i]), value - fall[i]);
    }
  }
  return 1;
}
