/* Compiles a function's plain C a second time for AVX2, which the compiler then vectorises. */
#ifndef NLL_SMOOTH_CLONING_H
#define NLL_SMOOTH_CLONING_H

#if (defined(__x86_64__) || defined(__i386__)) && defined(__GNUC__)
#define FOR_AVX2 __attribute__((flatten, target("avx2")))
#else
#define FOR_AVX2
#endif

#if defined(__GNUC__)
#define FLATTENED __attribute__((flatten))
#else
#define FLATTENED
#endif

/* A loop over lanes must stay a loop until the vectoriser has seen it. INDEPENDENT says that
 * no round of a loop reads what another writes, since GCC forgets `restrict` when it inlines. */
#if defined(__GNUC__) && !defined(__clang__)
#define OVER_LANES _Pragma("GCC unroll 1")
#define UNROLLED _Pragma("GCC unroll 32")
#define INDEPENDENT _Pragma("GCC ivdep")
#elif defined(__clang__)
#define OVER_LANES _Pragma("clang loop unroll(disable)")
#define UNROLLED _Pragma("clang loop unroll(full)")
#define INDEPENDENT
#else
#define OVER_LANES
#define UNROLLED
#define INDEPENDENT
#endif

/* Defines `name`, which calls one of the two copies of `name_plainly`. */
#define CLONED(name, uses_avx2, parameters, arguments)                                             \
    FOR_AVX2 static void name##_with_avx2 parameters { name##_plainly arguments; }                 \
    void name parameters {                                                                         \
        if (uses_avx2)                                                                             \
            name##_with_avx2 arguments;                                                            \
        else                                                                                       \
            name##_plainly arguments;                                                              \
    }

#endif
