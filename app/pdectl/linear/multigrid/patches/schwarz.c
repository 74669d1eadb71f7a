/* Restricted multiplicative Schwarz for a symmetric matrix K, with a skyline LDL' on each patch.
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
  int64_t patches;
  const int64_t *first;          /* of each patch in `member` */
  int32_t *member, *width;       /* how many members before it each one's skyline spans */
  const int64_t *offset;         /* of each member's F rows of L in `factor` */
  const int32_t *start, *column; /* K's rows */
  const double *value, *blocks;  /* `blocks` holds an F x F addition to K for each group */
  const double *damping;        /* of each member: what only the factors subtract from its adjoint's diagonal */
  double *factor;
  double (*inverse)[F][F], *work; /* of each member's pivot */
  int32_t *place; /* of each group in the present patch, or -1 */
  const double *late; /* of each group, or null. If it is not 0, the group has no pivot until the others
                         are eliminated, and that pivot is multiplied by it. */
} Patches;

#define EACH(a) for (int a = 0; a < F; ++a)
#define ROWS (CROSSED ? 1 : F)
#define ROW(k, row) for (int32_t k = s->start[row]; k < s->start[(row) + 1]; ++k)
#define ENTRIES(k, group) for (int32_t k = s->start[ROWS * (group)]; k < s->start[ROWS * (group) + ROWS]; ++k)
#define NEIGHBOUR(k) (s->column[k] / ROWS)

/* r -= K x, in a group's rows. */
static inline void apply(const Patches *s, int64_t group, const double *x, double r[F]) {
#if CROSSED
  double sum[2] = {0, 0};
  ROW(k, group) EACH(a) sum[a] += s->value[2 * (int64_t)k + a] * x[2 * (int64_t)s->column[k] + a];
  r[0] -= sum[1], r[1] -= sum[0];
#else
  EACH(a) ROW(k, F * group + a) r[a] -= s->value[k] * x[s->column[k]];
#endif
  EACH(a) EACH(b) r[a] -= s->blocks[F * (F * group + a) + b] * x[F * group + b];
}

static inline int32_t group_of(int32_t member) { return member < 0 ? ~member : member; }

static void mark(const Patches *s, const int32_t *member, int32_t n, int on) {
  for (int32_t i = 0; i < n; ++i) s->place[group_of(member[i])] = on ? i : -1;
}

/* Breadth first, backwards: twice over, that is the reverse Cuthill-McKee order. */
static void renumber(const Patches *s, int32_t *member, int32_t n) {
  int32_t *queue = (int32_t *)s->work, done = 0, found = 0;
  mark(s, member, n, 1);
  for (int32_t seed = 0; seed < n; ++seed) {
    if (s->place[group_of(member[seed])] < 0) continue;
    s->place[group_of(queue[found++] = member[seed])] = -1;
    for (; done < found; ++done)
      ENTRIES(k, group_of(queue[done])) {
        int32_t *place = s->place + NEIGHBOUR(k);
        if (*place >= 0) queue[found++] = member[*place], *place = -1;
      }
  }
  for (int32_t i = 0; i < n; ++i) member[i] = queue[n - 1 - i];
}

static void postpone(const Patches *s, int32_t *member, int32_t n) {
  int32_t *waiting = (int32_t *)s->work, early = 0, late = 0;
  for (int32_t i = 0; i < n; ++i) {
    if (s->late[group_of(member[i])]) waiting[late++] = member[i];
    else member[early++] = member[i];
  }
  memcpy(member + early, waiting, sizeof(int32_t) * late);
}

void order(const Patches *s) {
  for (int64_t p = 0; p < s->patches; ++p) {
    int32_t *member = s->member + s->first[p], *width = s->width + s->first[p];
    const int32_t n = s->first[p + 1] - s->first[p];
    renumber(s, member, n);
    renumber(s, member, n);
    if (s->late) postpone(s, member, n);
    mark(s, member, n, 1);
    for (int32_t i = 0; i < n; ++i)
      ENTRIES(k, group_of(member[i])) {
        const int32_t j = s->place[NEIGHBOUR(k)];
        if (j < 0) continue;
        if (i - j > width[i]) width[i] = i - j;
        if (j - i > width[j]) width[j] = j - i;
      }
    mark(s, member, n, 0);
  }
}

/* out[a][b] -= left[a] . right[b], over n entries. */
static inline void subtract(double *out, int64_t by_out, const double *left, int64_t by_left,
                            const double *right, int64_t by_right, int64_t n) {
  Four wide[F][F] = {{{0}}};
  double rest[F][F] = {{0}};
  int64_t k = 0;
  for (; k + 4 <= n; k += 4)
    EACH(a) EACH(b) wide[a][b] += *(Four *)(left + a * by_left + k) * *(Four *)(right + b * by_right + k);
  for (; k < n; ++k) EACH(a) EACH(b) rest[a][b] += left[a * by_left + k] * right[b * by_right + k];
  EACH(a) EACH(b) {
    const Four sum = wide[a][b];
    out[a * by_out + b] -= (sum[0] + sum[1]) + (sum[2] + sum[3]) + rest[a][b];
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

static void factorize_patch(const Patches *s, int64_t first, int32_t n) {
  const int32_t *member = s->member + first, *width = s->width + first;
  const int64_t *offset = s->offset + first;
  double *restrict row = s->work;
  for (int32_t i = 0; i < n; ++i) {
    const int32_t group = group_of(member[i]), left = i - width[i];
    const int64_t length = F * width[i];
    double *L = s->factor + offset[i];
    double(*pivot)[F] = s->inverse[first + i];
    memset(row, 0, sizeof(double) * F * length);
    memcpy(pivot, s->blocks + (int64_t)F * F * group, sizeof(double) * F * F);
    pivot[1][1] -= s->damping[first + i];
    EACH(a) ROW(k, CROSSED ? group : F * group + a) {
      const int32_t j = s->place[NEIGHBOUR(k)], b = CROSSED ? !a : s->column[k] % F;
      const double value = s->value[CROSSED ? 2 * (int64_t)k + b : k];
      if (j == i) pivot[a][b] += value;
      else if (j >= 0 && j < i) row[a * length + F * (j - left) + b] += value;
    }
    for (int32_t j = left; j < i; ++j) {
      const int64_t shared = F * (width[j] < j - left ? width[j] : j - left), theirs = F * width[j];
      const double *Lj = s->factor + offset[j];
      double *at = row + F * (j - left);
      subtract(at, length, at - shared, length, Lj + theirs - shared, theirs, shared);
      EACH(a) EACH(b) {
        double sum = 0;
        EACH(c) sum += at[a * length + c] * s->inverse[first + j][c][b];
        L[a * length + F * (j - left) + b] = sum;
      }
    }
    subtract(pivot[0], F, row, length, L, length, length);
    if (s->late && s->late[group]) EACH(a) EACH(b) pivot[a][b] *= s->late[group];
    invert(pivot);
  }
}

void factorize(const Patches *s) {
  for (int64_t p = 0; p < s->patches; ++p) {
    const int64_t first = s->first[p], n = s->first[p + 1] - first;
    mark(s, s->member + first, n, 1);
    factorize_patch(s, first, n);
    mark(s, s->member + first, n, 0);
  }
}

static void relax(const Patches *s, int64_t first, int32_t n, const double *right, double *x) {
  const int32_t *member = s->member + first, *width = s->width + first;
  const int64_t *offset = s->offset + first;
  double *restrict y = s->work;
  for (int32_t i = 0; i < n; ++i) {
    const int64_t group = group_of(member[i]);
    double r[F];
    EACH(a) r[a] = right[F * group + a];
    apply(s, group, x, r);
    EACH(a) y[F * i + a] = r[a];
  }
  for (int32_t i = 1; i < n; ++i) {
    /* The latest group is read as it was written, one by one: a wider load would stall. */
    const int64_t length = F * width[i];
    const double *L = s->factor + offset[i];
    const double *before = y + F * i - length;
    Four wide[F] = {{0}};
    double rest[F] = {0};
    int64_t k = 0;
    for (; k + 4 + F <= length; k += 4) EACH(a) wide[a] += *(Four *)(L + a * length + k) * *(Four *)(before + k);
    for (; k < length; ++k) EACH(a) rest[a] += L[a * length + k] * before[k];
    EACH(a) y[F * i + a] -= (wide[a][0] + wide[a][1]) + (wide[a][2] + wide[a][3]) + rest[a];
  }
  for (int32_t i = 0; i < n; ++i) {
    double old[F], solved[F] = {0};
    EACH(a) old[a] = y[F * i + a];
    EACH(a) EACH(b) solved[a] += s->inverse[first + i][a][b] * old[b];
    EACH(a) y[F * i + a] = solved[a];
  }
  for (int32_t i = n - 1; i >= 0; --i) {
    const int64_t length = F * width[i];
    const double *restrict L = s->factor + offset[i];
    double own[F], *before = y + F * i - length;
    EACH(a) own[a] = y[F * i + a];
    int64_t k = 0;
    for (; k + 4 <= length; k += 4) {
      Four sum = *(Four *)(before + k);
      EACH(a) sum -= *(Four *)(L + a * length + k) * own[a];
      *(Four *)(before + k) = sum;
    }
    for (; k < length; ++k) EACH(a) before[k] -= L[a * length + k] * own[a];
    if (member[i] >= 0) EACH(a) x[F * (int64_t)member[i] + a] += own[a];
  }
}

void sweep(const Patches *s, const double *right, double *x, int64_t backward) {
  for (int64_t k = 0; k < s->patches; ++k) {
    const int64_t p = backward ? s->patches - 1 - k : k;
    relax(s, s->first[p], s->first[p + 1] - s->first[p], right, x);
  }
}
