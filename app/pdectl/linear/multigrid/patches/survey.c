/* One level's matrix graph in space. Points have three coordinates; ghosts follow the own nodes. */
#include <math.h>
#include <stdint.h>

typedef struct {
  int64_t n;
  const int32_t *start, *column;
  const double *value, *points;
} Graph;

#define NODES for (int64_t i = 0; i < g->n; ++i)
#define EDGES for (int32_t k = g->start[i]; k < g->start[i + 1]; ++k)
#define AXES(a) for (int a = 0; a < 3; ++a)
#define ALONG(a) (g->points[3 * (int64_t)g->column[k] + a] - g->points[3 * i + a])

static inline double squared(const Graph *g, int64_t i, int32_t k) {
  return ALONG(0) * ALONG(0) + ALONG(1) * ALONG(1) + ALONG(2) * ALONG(2);
}

/* The sum of the rows' diffusion tensors, each over the size of its terms. A flat cell's cancel. */
void tensor(const Graph *g, double sum[3][3]) {
  for (int64_t i = 0; i < g->n; i += 1 + g->n / 2000) {
    double own[3][3] = {{0}}, size = 0;
    EDGES AXES(a) AXES(b) own[a][b] -= g->value[k] * ALONG(a) * ALONG(b);
    EDGES size += fabs(g->value[k]) * squared(g, i, k);
    if (size > 0) AXES(a) AXES(b) sum[a][b] += own[a][b] / size;
  }
}

/* The mean square length of each row's edges: weighted by their entries, and plain. */
void spacings(const Graph *g, double *strong, double *plain) {
  NODES {
    double weighted = 0, weights = 0, sum = 0, count = 0;
    EDGES {
      const double length = squared(g, i, k);
      if (length > 0) weighted -= g->value[k] * length, weights -= g->value[k], sum += length, ++count;
    }
    plain[i] = count ? sum / count : 0;
    strong[i] = weighted * weights > 0 ? fmin(weighted / weights, plain[i]) : plain[i];
  }
}

/* What is left after each edge of a wave that is too short for the coarser level. */
void decays(const Graph *g, const double *reach, const double *typical, float *decay) {
  NODES {
    double size = 0;
    EDGES size += fabs(g->value[k]) / 2;
    EDGES {
      const double length = sqrt(squared(g, i, k)), share = fabs(g->value[k]) / (typical[i] * size);
      decay[k] = length > 0 ? expf(-length / reach[i]) * fmin(share, 1) : 0;
    }
  }
}

/* The strongest wave that leaves a node, the edges that it has come along, and its source. */
typedef struct { double size, edges, source[3]; } Wave;

static inline void receive(const Graph *g, const float *decay, const double *through,
                           const double *most, Wave *wave, double *arrived, int64_t i) {
  double best = 0;
  int32_t from = -1;
  EDGES if (decay[k] * wave[g->column[k]].size > best) best = decay[k] * wave[from = g->column[k]].size;
  if ((best *= through[i]) <= arrived[i]) return;
  arrived[i] = best;
  if (best > wave[i].size) {
    const double own = wave[i].size;
    wave[i] = wave[from];
    wave[i].size = fmax(own, fmin(best, most[i]));
    wave[i].edges += 1;
  }
}

/* One sweep forward and one back. A node lets `through` a share, and no more than `most`. */
void spread(const Graph *g, const float *decay, const double *through, const double *most,
            Wave *wave, double *arrived) {
  NODES receive(g, decay, through, most, wave, arrived, i);
  for (int64_t i = g->n - 1; i >= 0; --i) receive(g, decay, through, most, wave, arrived, i);
}
