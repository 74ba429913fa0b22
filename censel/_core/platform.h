/* What Cython cannot spell: run-time choice of AVX2, prefetching, bit counts and vectors. */
#ifndef CENSEL_PLATFORM_H
#define CENSEL_PLATFORM_H

#include <limits.h> /* defines __GLIBC__ where there is one */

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
#define censel_copy4(v) ((censel_four){{v, v, v, v}})
#define censel_add4(a, b) ((censel_four){(a).all + (b).all})
#define censel_less4(a, b) ((censel_four){(a).all - (b).all})
#define censel_times4(a, b) ((censel_four){(a).all * (b).all})
#define censel_divide4(a, b) ((censel_four){(a).all / (b).all})
#define censel_pick4(m, a, b) \
    ((censel_four){(censel_lanes)(((m) & (censel_mask)(a).all) | (~(m) & (censel_mask)(b).all))})
#define censel_low4(a, b) censel_pick4((censel_mask)((a).all < (b).all), a, b)
#define censel_high4(a, b) censel_pick4((censel_mask)((a).all > (b).all), a, b)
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
censel_each(censel_copy4, (double v), v)
censel_pairwise(censel_add4, a.lane[m] + b.lane[m])
censel_pairwise(censel_less4, a.lane[m] - b.lane[m])
censel_pairwise(censel_times4, a.lane[m] * b.lane[m])
censel_pairwise(censel_divide4, a.lane[m] / b.lane[m])
censel_pairwise(censel_low4, a.lane[m] < b.lane[m] ? a.lane[m] : b.lane[m])
censel_pairwise(censel_high4, a.lane[m] > b.lane[m] ? a.lane[m] : b.lane[m])
#endif

#if defined(__GNUC__)
#define censel_prefetch(address) __builtin_prefetch(address)
#define censel_count_bits(word) __builtin_popcountll(word)
typedef int censel_eight __attribute__((vector_size(32), aligned(4), may_alias));
#define censel_raise8(p, by) (*(censel_eight *)(p) += *(const censel_eight *)(by))
#else
#define censel_raise8(p, by) for (int m = 0; m < 8; m++) (p)[m] += (by)[m]
#define censel_prefetch(address) ((void)(address))
static __inline int censel_count_bits(unsigned long long word) {
    int count = 0;
    for (; word; word &= word - 1) count++;
    return count;
}
#endif

#endif
