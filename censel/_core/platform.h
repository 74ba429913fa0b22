/* What Cython cannot spell: run-time choice of AVX2, and prefetching. */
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

#if defined(__GNUC__)
#define censel_prefetch(address) __builtin_prefetch(address)
#else
#define censel_prefetch(address) ((void)(address))
#endif

#endif
