/* What Cython cannot express: run-time choice of AVX2, prefetching, bit counts and vectors.
   GCC and clang use their extensions; other compilers get plain C with the same results.
   platform.pxd declares each name, and says what it does. */
#ifndef CENSEL_PLATFORM_H
#define CENSEL_PLATFORM_H

#include <limits.h> /* defines __GLIBC__ where there is one */

#define CENSEL_TINY 1e-300

/* target_clones needs glibc's indirect functions. Both clones do the same operations in the
   same order, so results do not depend on the processor. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && \
    !defined(__SANITIZE_ADDRESS__)
#define censel_vectorised __attribute__((target_clones("avx2", "default"), flatten)) void
#else
#define censel_vectorised void
#endif

/* Four doubles, for sums that a compiler would not vectorise by itself. These are macros, so that
   each clone of a function compiles them for its own processor. */
#if defined(__GNUC__)
typedef double censel_lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long censel_mask __attribute__((vector_size(32)));
typedef union {
    censel_lanes all;
    double lane[4];
} censel_four;
#define censel_load4(p) ((censel_four){*(const censel_lanes *)(p)})
#define censel_store4(p, a) (*(censel_lanes *)(p) = (a).all)
#define censel_broadcast4(v) ((censel_four){{v, v, v, v}})
#define censel_add4(a, b) ((censel_four){(a).all + (b).all})
#define censel_subtract4(a, b) ((censel_four){(a).all - (b).all})
#define censel_multiply4(a, b) ((censel_four){(a).all * (b).all})
#define censel_divide4(a, b) ((censel_four){(a).all / (b).all})
#define censel_pick4(m, a, b) \
    ((censel_four){(censel_lanes)(((m) & (censel_mask)(a).all) | (~(m) & (censel_mask)(b).all))})
#define censel_min4(a, b) censel_pick4((censel_mask)((a).all < (b).all), a, b)
#define censel_max4(a, b) censel_pick4((censel_mask)((a).all > (b).all), a, b)
#else
typedef struct {
    double lane[4];
} censel_four;
#define censel_each(name, parameters, value) \
    static __inline censel_four name parameters { \
        censel_four out; \
        for (int m = 0; m < 4; m++) out.lane[m] = value; \
        return out; \
    }
#define censel_pairwise(name, value) censel_each(name, (censel_four a, censel_four b), value)
#define censel_store4(p, a) (*(censel_four *)(p) = (a))
censel_each(censel_load4, (const double *p), p[m])
censel_each(censel_broadcast4, (double v), v)
censel_pairwise(censel_add4, a.lane[m] + b.lane[m])
censel_pairwise(censel_subtract4, a.lane[m] - b.lane[m])
censel_pairwise(censel_multiply4, a.lane[m] * b.lane[m])
censel_pairwise(censel_divide4, a.lane[m] / b.lane[m])
censel_pairwise(censel_min4, a.lane[m] < b.lane[m] ? a.lane[m] : b.lane[m])
censel_pairwise(censel_max4, a.lane[m] > b.lane[m] ? a.lane[m] : b.lane[m])
#endif

/* Prefetching, counting a word's set bits, and adding eight integers at once. */
#if defined(__GNUC__)
#define censel_prefetch(address) __builtin_prefetch(address)
#define censel_count_bits(word) __builtin_popcountll(word)
typedef int censel_eight __attribute__((vector_size(32), aligned(4), may_alias));
#define censel_add_to8(p, by) (*(censel_eight *)(p) += *(const censel_eight *)(by))
#else
#define censel_add_to8(p, by) for (int m = 0; m < 8; m++) (p)[m] += (by)[m]
#define censel_prefetch(address) ((void)(address))
static __inline int censel_count_bits(unsigned long long word) {
    int count = 0;
    for (; word; word &= word - 1) count++;
    return count;
}
#endif

#endif
