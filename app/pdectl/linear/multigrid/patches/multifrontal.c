/* One large patch: George's nested dissection by planes, and Duff and Reid's multifrontal LDL'. */
#include <math.h>
#include <stdlib.h>

#include "system.h"

/* The members from `pivots` to `end` are eliminated together, after those of its two children: the
 * front `left` and the one before it. Its `rim` is the number of later members that these touch. */
typedef struct { int64_t pivots, end, rim, left, rims_at, factor_at; } Front;

typedef void Gemm(const char *, const char *, const int *, const int *, const int *, const double *,
                  const double *, const int *, const double *, const int *, const double *, double *,
                  const int *);

typedef struct {
  int64_t n;
  int32_t *member, *rims, *spare; /* `spare` has two for each member */
  Front *front;                   /* children first; the last has `end` = n and is followed by zeros */
  double *factor, (*inverse)[F][F], *work;
} Patch;

/* Planes across the axes, the faces' diagonals and the cube's; and one across time. */
enum { PLANES = 14, LANES = 16, BINS = 32, LEAF = 8, BLOCK = 96 };
static const float NORMAL[4][LANES] = {
    {1, 0, 0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 1, 0},
    {0, 1, 0, 1, -1, 0, 0, 1, 1, 1, 1, -1, -1, 0},
    {0, 0, 1, 0, 0, 1, -1, 1, -1, 1, -1, 1, -1, 0},
    {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1},
};
#define NORMALS(d) for (int d = 0; d < LANES; ++d)
#define MEMBERS(i) for (int32_t i = low; i < high; ++i)

/* A member's bin along each normal, and the highest among it and its neighbours. */
typedef struct { uint8_t own[LANES], highest[LANES]; } Bins;

typedef struct {
  const System *K;
  const Patch *p;
  const float (*points)[4];
  Bins *bins;
  int64_t fronts, stamp;
} Dissection;

static inline void heights(const float point[4], float height[LANES]) {
  NORMALS(d)
    height[d] = NORMAL[0][d] * point[0] + NORMAL[1][d] * point[1] + NORMAL[2][d] * point[2] + NORMAL[3][d] * point[3];
}

static void fill_bins(const Dissection *s, int32_t low, int32_t high) {
  float least[LANES], most[LANES], height[LANES], scale[LANES];
  NORMALS(d) least[d] = INFINITY, most[d] = -INFINITY;
  MEMBERS(i) {
    heights(s->points[group_of(s->p->member[i])], height);
    NORMALS(d) least[d] = height[d] < least[d] ? height[d] : least[d];
    NORMALS(d) most[d] = height[d] > most[d] ? height[d] : most[d];
  }
  /* The odd factor keeps the nodes of a regular grid off the bins' borders. */
  NORMALS(d) scale[d] = most[d] > least[d] ? (BINS - 0.137f) / (most[d] - least[d]) : 0;
  MEMBERS(i) {
    heights(s->points[group_of(s->p->member[i])], height);
    NORMALS(d) s->bins[i].own[d] = (int32_t)((height[d] - least[d]) * scale[d]) % BINS;
  }
}

/* Fills `highest`, and counts the later members that these touch. */
static int64_t look_around(Dissection *s, int32_t low, int32_t high) {
  const System *K = s->K;
  int32_t *seen = s->p->spare, stamp = ++s->stamp, rim = 0;
  MEMBERS(i) {
    uint8_t highest[LANES];
    memcpy(highest, s->bins[i].own, LANES);
    ENTRIES(k, group_of(s->p->member[i])) {
      const int32_t j = K->place[NEIGHBOUR(k)];
      if (j >= high) rim += seen[j] != stamp, seen[j] = stamp;
      else if (j >= low) NORMALS(d) highest[d] = s->bins[j].own[d] > highest[d] ? s->bins[j].own[d] : highest[d];
    }
    memcpy(s->bins[i].highest, highest, LANES);
  }
  return rim;
}

/* The plane with the smallest separator for its balance: the bin above it, or 0 if there is none. */
static int best_plane(const Dissection *s, int32_t low, int32_t high, int *normal) {
  int32_t own[PLANES][BINS] = {{0}}, highest[PLANES][BINS] = {{0}}, best = 0;
  double least = INFINITY;
  MEMBERS(i) for (int d = 0; d < PLANES; ++d) ++own[d][s->bins[i].own[d]], ++highest[d][s->bins[i].highest[d]];
  for (int d = 0; d < PLANES; ++d)
    for (int32_t bin = 1, below = 0, left = 0; bin < BINS; ++bin) {
      below += own[d][bin - 1], left += highest[d][bin - 1];
      const double size = below - left + 0.5, balance = (double)left * (high - low - below);
      if (size < least * balance) least = size / balance, best = bin, *normal = d;
    }
  return best;
}

static void dissect(Dissection *s, int32_t low, int32_t high) {
  int32_t *member = s->p->member, *sorted = s->p->spare + s->p->n, ends[3], count = low;
  int normal, bin;
  fill_bins(s, low, high);
  Front front = {.pivots = low, .end = high, .rim = look_around(s, low, high), .left = -1};
  if (high - low > LEAF && (bin = best_plane(s, low, high, &normal))) {
    for (int part = 0; part < 3; ends[part++] = count)
      MEMBERS(i)
        if (part == (s->bins[i].own[normal] >= bin ? 1 : s->bins[i].highest[normal] >= bin ? 2 : 0))
          sorted[count++] = member[i];
    MEMBERS(i) s->K->place[group_of(member[i] = sorted[i])] = i;
    dissect(s, low, ends[0]);
    front.left = s->fronts - 1, front.pivots = ends[1];
    dissect(s, ends[0], ends[1]);
  }
  s->p->front[s->fronts++] = front;
}

/* Orders the members, and returns the number of fronts. `bins` has room for each member. */
double order(const System *K, const Patch *p, const float (*points)[4], Bins *bins) {
  Dissection s = {K, p, points, bins};
  mark(K, p->member, p->n, 1);
  dissect(&s, 0, p->n);
  mark(K, p->member, p->n, 0);
  return s.fronts;
}

static int ascending(const void *a, const void *b) { return *(int32_t *)a - *(int32_t *)b; }

#define CHILDREN(child, f) \
  for (const Front *child = (f)->left < 0 ? NULL : p->front + (f)->left; child; child = child == (f) - 1 ? NULL : (f) - 1)

void list_rims(const System *K, const Patch *p) {
  int32_t *seen = memset(p->spare, 0, sizeof(int32_t) * p->n), stamp = 0;
  mark(K, p->member, p->n, 1);
  for (const Front *f = p->front; f->end; ++f) {
    int32_t *rim = p->rims + f->rims_at, count = 0, j;
    ++stamp;
    for (int32_t i = f->pivots; i < f->end; ++i)
      ENTRIES(k, group_of(p->member[i]))
        if ((j = K->place[NEIGHBOUR(k)]) >= f->end && seen[j] != stamp) seen[rim[count++] = j] = stamp;
    CHILDREN(child, f)
      for (int32_t k = 0; k < child->rim; ++k)
        if ((j = p->rims[child->rims_at + k]) >= f->end && seen[j] != stamp) seen[rim[count++] = j] = stamp;
    qsort(rim, count, sizeof(int32_t), ascending);
  }
  mark(K, p->member, p->n, 0);
}

/* C -= L W' on and below the diagonal, where C has `rows` and `columns`. All go column by column. */
static void subtract(Gemm *gemm, int rows, int columns, int depth, const double *L, const double *W,
                     int by, double *C, int by_C) {
  const double minus = -1, one = 1;
  for (int j = 0; j < columns && depth; j += BLOCK) {
    const int below = rows - j, width = columns - j < BLOCK ? columns - j : BLOCK;
    gemm("N", "T", &below, &width, &depth, &minus, L + j, &by, W + j, &by, &one, C + j + (int64_t)j * by_C, &by_C);
  }
}

/* Turns the first columns of a front into L, and leaves L D in W. */
static void factorize_panel(Gemm *gemm, int rows, int groups, double *restrict L, double *restrict W,
                            int64_t by, double (*inverse)[F][F]) {
  if (groups > 1) {
    const int half = groups / 2, first = F * half;
    const int64_t next = first + first * by;
    factorize_panel(gemm, rows, half, L, W, by, inverse);
    subtract(gemm, rows - first, F * groups - first, first, L + first, W + first, by, L + next, by);
    factorize_panel(gemm, rows - first, groups - half, L + next, W + next, by, inverse + half);
  } else if (groups) {
    double pivot[F][F];
    EACH(a) EACH(b) pivot[a][b] = a < b ? L[a * by + b] : L[b * by + a];
    invert(pivot);
    memcpy(inverse, pivot, sizeof pivot);
    EACH(a) memcpy(W + a * by, L + a * by, sizeof(double) * rows);
    EACH(a) for (int i = F; i < rows; ++i) {
      double sum = 0;
      EACH(b) sum += W[b * by + i] * pivot[b][a];
      L[a * by + i] = sum;
    }
  }
}

/* Numbers the front's rows in `spare`. */
static void number_rows(const Patch *p, const Front *f) {
  int32_t row = 0;
  for (int32_t i = f->pivots; i < f->end; ++i) p->spare[i] = F * row++;
  for (int32_t k = 0; k < f->rim; ++k) p->spare[p->rims[f->rims_at + k]] = F * row++;
}

/* Leaves the Schur complement on the rim at `update`, and works in the memory after it. */
static void eliminate(const System *K, const Patch *p, const double *damping, Gemm *gemm,
                      const Front *f, double *update) {
  const int64_t own = F * (f->end - f->pivots), rim = F * f->rim, rows = own + rim;
  double *L = p->factor + f->factor_at, *free = update + rim * rim;
  memset(L, 0, sizeof(double) * rows * own);
  for (int64_t j = 0; j < rim; ++j) memset(update + j * rim + j / F * F, 0, sizeof(double) * (rim - j / F * F));
  CHILDREN(child, f) {
    eliminate(K, p, damping, gemm, child, free);
    number_rows(p, f);
    int32_t *restrict row = p->spare + p->n;
    for (int32_t k = 0; k < child->rim; ++k) row[k] = p->spare[p->rims[child->rims_at + k]];
    for (int64_t j = 0; j < child->rim; ++j) EACH(b) {
      const int64_t column = row[j] + b;
      const double *restrict from = free + (F * j + b) * F * child->rim;
      double *restrict to = column < own ? L + column * rows : update + (column - own) * rim - own;
      for (int64_t i = j; i < child->rim; ++i) EACH(a) to[row[i] + a] += from[F * i + a];
    }
  }
  number_rows(p, f);
  for (int32_t i = f->pivots; i < f->end; ++i) {
    const int64_t group = group_of(p->member[i]), at = p->spare[i];
    EACH(a) {
      double *column = L + (at + a) * rows;
      EACH(b) column[at + b] += K->blocks[F * (F * group + a) + b];
      FIELD_ROW(k, group, a) {
        const int32_t j = K->place[NEIGHBOUR(k)];
        if (j >= i) column[p->spare[j] + FIELD(k, a)] += VALUE(k, a);
      }
    }
    L[(at + 1) * (rows + 1)] -= damping[i];
  }
  factorize_panel(gemm, rows, own / F, L, free, rows, p->inverse + f->pivots);
  subtract(gemm, rim, rim, own, L + own, free + own, rows, update, rim);
}

static const Front *root(const Patch *p) {
  const Front *f = p->front;
  while (f[1].end) ++f;
  return f;
}

static double needed(const Patch *p, const Front *f) {
  const double own = F * (f->end - f->pivots), rim = F * f->rim;
  double most = own * (own + rim);
  CHILDREN(child, f) most = fmax(most, needed(p, child));
  return rim * rim + most;
}

/* The length that `work` must have. */
double workspace(const Patch *p) { return fmax(needed(p, root(p)), 2 * F * p->n); }

/* The factors alone subtract each member's `damping` from its adjoint's diagonal. */
void factorize(const System *K, const Patch *p, const double *damping, Gemm *gemm) {
  mark(K, p->member, p->n, 1);
  eliminate(K, p, damping, gemm, root(p), p->work);
  mark(K, p->member, p->n, 0);
}

static void forward(const Patch *p, const Front *f, double *restrict y, double *restrict v) {
  const int64_t own = F * (f->end - f->pivots), rows = own + F * f->rim;
  memcpy(v, y + F * f->pivots, sizeof(double) * own);
  memset(v + own, 0, sizeof(double) * (rows - own));
  for (int64_t j = 0; j < own; j += F) {
    const double *restrict L = p->factor + f->factor_at + j * rows;
    double known[F];
    EACH(a) known[a] = v[j + a];
    for (int64_t i = j + F; i < rows; ++i) EACH(a) v[i] -= L[a * rows + i] * known[a];
  }
  memcpy(y + F * f->pivots, v, sizeof(double) * own);
  for (int64_t k = 0; k < f->rim; ++k) EACH(a) y[F * p->rims[f->rims_at + k] + a] += v[own + F * k + a];
}

static void backward(const Patch *p, const Front *f, double *restrict y, double *restrict v) {
  const int64_t own = F * (f->end - f->pivots), rows = own + F * f->rim;
  memcpy(v, y + F * f->pivots, sizeof(double) * own);
  for (int64_t k = 0; k < f->rim; ++k) EACH(a) v[own + F * k + a] = y[F * p->rims[f->rims_at + k] + a];
  for (int64_t j = own - F; j >= 0; j -= F) {
    /* From the end, since the latest group is read as it was written: a wider load would stall. */
    const double *restrict L = p->factor + f->factor_at + j * rows;
    Four wide[F] = {{0}};
    double rest[F] = {0};
    int64_t i = rows;
    for (; i - 4 >= j + 2 * F; i -= 4) EACH(a) wide[a] += *(Four *)(L + a * rows + i - 4) * *(Four *)(v + i - 4);
    for (; i > j + F; --i) EACH(a) rest[a] += L[a * rows + i - 1] * v[i - 1];
    EACH(a) v[j + a] -= (wide[a][0] + wide[a][1]) + (wide[a][2] + wide[a][3]) + rest[a];
  }
  memcpy(y + F * f->pivots, v, sizeof(double) * own);
}

void relax(const System *K, const Patch *p, const double *right, double *x) {
  double *y = p->work, *v = y + F * p->n;
  const Front *f = p->front;
  residual(K, p->member, p->n, right, x, y);
  for (; f->end; ++f) forward(p, f, y, v);
  divide(p->inverse, p->n, y);
  while (f > p->front) backward(p, --f, y, v);
  for (int32_t i = 0; i < p->n; ++i)
    if (p->member[i] >= 0) EACH(a) x[F * (int64_t)p->member[i] + a] += y[F * i + a];
}
