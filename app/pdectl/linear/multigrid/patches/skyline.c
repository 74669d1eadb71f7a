/* Small patches, one after the other, with a skyline LDL' on each. */
#include "system.h"

typedef struct {
  int64_t patches;
  const int64_t *first;    /* of each patch in `member` */
  int32_t *member, *width; /* how many members before it each one's skyline spans */
  const int64_t *offset;   /* of each member's F rows of L in `factor` */
  double *factor;
  double (*inverse)[F][F], *work; /* of each member's pivot */
  const double *late; /* of each group, or null. If it is not 0, the group has no pivot until the others
                         are eliminated, and that pivot is multiplied by it. */
} Patches;

/* Breadth first, backwards: twice over, that is the reverse Cuthill-McKee order. */
static void renumber(const System *K, const Patches *s, int32_t *member, int32_t n) {
  int32_t *queue = (int32_t *)s->work, done = 0, found = 0;
  mark(K, member, n, 1);
  for (int32_t seed = 0; seed < n; ++seed) {
    if (K->place[group_of(member[seed])] < 0) continue;
    K->place[group_of(queue[found++] = member[seed])] = -1;
    for (; done < found; ++done)
      ENTRIES(k, group_of(queue[done])) {
        int32_t *place = K->place + NEIGHBOUR(k);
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

void order(const System *K, const Patches *s) {
  for (int64_t p = 0; p < s->patches; ++p) {
    int32_t *member = s->member + s->first[p], *width = s->width + s->first[p];
    const int32_t n = s->first[p + 1] - s->first[p];
    renumber(K, s, member, n);
    renumber(K, s, member, n);
    if (s->late) postpone(s, member, n);
    mark(K, member, n, 1);
    for (int32_t i = 0; i < n; ++i)
      ENTRIES(k, group_of(member[i])) {
        const int32_t j = K->place[NEIGHBOUR(k)];
        if (j < 0) continue;
        if (i - j > width[i]) width[i] = i - j;
        if (j - i > width[j]) width[j] = j - i;
      }
    mark(K, member, n, 0);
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

static void factorize_patch(const System *K, const Patches *s, const double *damping, int64_t first, int32_t n) {
  const int32_t *member = s->member + first, *width = s->width + first;
  const int64_t *offset = s->offset + first;
  double *restrict row = s->work;
  for (int32_t i = 0; i < n; ++i) {
    const int32_t group = group_of(member[i]), left = i - width[i];
    const int64_t length = F * width[i];
    double *L = s->factor + offset[i];
    double(*pivot)[F] = s->inverse[first + i];
    memset(row, 0, sizeof(double) * F * length);
    memcpy(pivot, K->blocks + (int64_t)F * F * group, sizeof(double) * F * F);
    pivot[1][1] -= damping[first + i];
    EACH(a) FIELD_ROW(k, group, a) {
      const int32_t j = K->place[NEIGHBOUR(k)], b = FIELD(k, a);
      const double value = VALUE(k, a);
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

/* The factors alone subtract each member's `damping` from its adjoint's diagonal. */
void factorize(const System *K, const Patches *s, const double *damping) {
  for (int64_t p = 0; p < s->patches; ++p) {
    const int64_t first = s->first[p], n = s->first[p + 1] - first;
    mark(K, s->member + first, n, 1);
    factorize_patch(K, s, damping, first, n);
    mark(K, s->member + first, n, 0);
  }
}

static void relax(const System *K, const Patches *s, int64_t first, int32_t n, const double *right, double *x) {
  const int32_t *member = s->member + first, *width = s->width + first;
  const int64_t *offset = s->offset + first;
  double *restrict y = s->work;
  residual(K, member, n, right, x, y);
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
  divide(s->inverse + first, n, y);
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

void sweep(const System *K, const Patches *s, const double *right, double *x, int64_t backward) {
  for (int64_t k = 0; k < s->patches; ++k) {
    const int64_t p = backward ? s->patches - 1 - k : k;
    relax(K, s, s->first[p], s->first[p + 1] - s->first[p], right, x);
  }
}
