/* Restricted multiplicative Schwarz for a symmetric matrix K, with a skyline LDL' on each patch.
 *
 * F unknowns in a row form a group, which is one pivot. The caller defines F. A patch is a list of
 * groups; one that it may read but not change stands there as ~group.
 */
#include <stdint.h>
#include <string.h>

typedef double Four __attribute__((vector_size(32), aligned(8)));

typedef struct {
  int64_t patches;
  const int64_t *first;          /* of each patch in `member` */
  int32_t *member, *width;       /* how many members before it each one's skyline spans */
  const int64_t *offset;         /* of each member in `factor`: F rows of L, then the pivot's inverse */
  const int32_t *start, *column; /* K's rows */
  const double *value, *blocks;  /* `blocks` holds an F x F addition to K for each group */
  const double *damping;        /* of each member: what only the factors subtract from its adjoint's diagonal */
  double *factor, *work;
  int32_t *place; /* of each group in the present patch, or -1 */
  const double *late; /* of each group, or null. If it is not 0, the group has no pivot until the others
                         are eliminated, and that pivot is multiplied by it. */
} Patches;

#define EACH(a) for (int a = 0; a < F; ++a)
#define ENTRIES(k, group) for (int32_t k = s->start[F * (group)]; k < s->start[F * (group) + F]; ++k)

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
        int32_t *place = s->place + s->column[k] / F;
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
        const int32_t j = s->place[s->column[k] / F];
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
    double *L = s->factor + offset[i], (*pivot)[F] = (double(*)[F])(L + F * length);
    memset(row, 0, sizeof(double) * F * length);
    memcpy(pivot, s->blocks + (int64_t)F * F * group, sizeof(double) * F * F);
    pivot[1][1] -= s->damping[first + i];
    EACH(a) for (int32_t k = s->start[F * group + a]; k < s->start[F * group + a + 1]; ++k) {
      const int32_t j = s->place[s->column[k] / F], b = s->column[k] % F;
      if (j == i) pivot[a][b] += s->value[k];
      else if (j >= 0 && j < i) row[a * length + F * (j - left) + b] += s->value[k];
    }
    for (int32_t j = left; j < i; ++j) {
      const int64_t shared = F * (width[j] < j - left ? width[j] : j - left), theirs = F * width[j];
      const double *Lj = s->factor + offset[j], *inverse = Lj + F * theirs;
      double *at = row + F * (j - left);
      subtract(at, length, at - shared, length, Lj + theirs - shared, theirs, shared);
      EACH(a) EACH(b) {
        double sum = 0;
        EACH(c) sum += at[a * length + c] * inverse[F * c + b];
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
    const int64_t at = F * (int64_t)group_of(member[i]), length = F * width[i];
    const double *L = s->factor + offset[i], *before = y + F * i - length;
    Four wide[F] = {{0}};
    int64_t k = 0;
    for (; k + 4 <= length; k += 4) EACH(a) wide[a] += *(Four *)(L + a * length + k) * *(Four *)(before + k);
    EACH(a) {
      double sum = right[at + a] - ((wide[a][0] + wide[a][1]) + (wide[a][2] + wide[a][3]));
      for (int64_t m = k; m < length; ++m) sum -= L[a * length + m] * before[m];
      for (int32_t m = s->start[at + a]; m < s->start[at + a + 1]; ++m) sum -= s->value[m] * x[s->column[m]];
      EACH(b) sum -= s->blocks[F * (at + a) + b] * x[at + b];
      y[F * i + a] = sum;
    }
  }
  for (int32_t i = 0; i < n; ++i) {
    const double *inverse = s->factor + offset[i] + F * F * width[i];
    double old[F];
    EACH(a) old[a] = y[F * i + a], y[F * i + a] = 0;
    EACH(a) EACH(b) y[F * i + a] += inverse[F * a + b] * old[b];
  }
  for (int32_t i = n - 1; i >= 0; --i) {
    const int64_t length = F * width[i];
    const double *restrict L = s->factor + offset[i];
    double own[F], *before = y + F * i - length;
    EACH(a) own[a] = y[F * i + a];
    for (int64_t k = 0; k < length; ++k) EACH(a) before[k] -= L[a * length + k] * own[a];
    if (member[i] >= 0) EACH(a) x[F * (int64_t)member[i] + a] += own[a];
  }
}

void sweep(const Patches *s, const double *right, double *x, int64_t backward) {
  for (int64_t k = 0; k < s->patches; ++k) {
    const int64_t p = backward ? s->patches - 1 - k : k;
    relax(s, s->first[p], s->first[p + 1] - s->first[p], right, x);
  }
}
