/* A rank's sorted rows, whole and as PETSc keeps them: in its own columns, and in the others. */
#include <stdint.h>

#if WIDE
typedef int64_t Index;
#else
typedef int32_t Index;
#endif

typedef struct {
  int64_t rows;
  Index *start, *column;
  double *value;
} Rows;

#define ROWS for (int64_t i = 0; i < whole->rows; ++i)
#define COPY(to, at, from, k, index) to->column[at] = index, to->value[at++] = from->value[k]

double count_own(const Rows *whole, int64_t first, int64_t end) {
  int64_t count = 0;
  for (Index k = 0; k < whole->start[whole->rows]; ++k) count += whole->column[k] >= first && whole->column[k] < end;
  return count;
}

void split(const Rows *whole, const Rows *own, const Rows *other, int64_t first, int64_t end) {
  Index a = own->start[0] = 0, b = other->start[0] = 0;
  ROWS {
    for (Index k = whole->start[i]; k < whole->start[i + 1]; ++k) {
      const Index j = whole->column[k];
      if (j >= first && j < end) COPY(own, a, whole, k, j - first);
      else COPY(other, b, whole, k, j);
    }
    own->start[i + 1] = a, other->start[i + 1] = b;
  }
}

/* `global` has the number of each of the other columns. */
void merge(const Rows *whole, const Rows *own, const Rows *other, int64_t first, const Index *global) {
  Index at = whole->start[0] = 0;
  ROWS {
    Index b = other->start[i];
    for (; b < other->start[i + 1] && global[other->column[b]] < first; ++b) COPY(whole, at, other, b, global[other->column[b]]);
    for (Index a = own->start[i]; a < own->start[i + 1]; ++a) COPY(whole, at, own, a, own->column[a] + first);
    for (; b < other->start[i + 1]; ++b) COPY(whole, at, other, b, global[other->column[b]]);
    whole->start[i + 1] = at;
  }
}
