/* Decides whether loops that were also compiled for AVX2 can run. They give the same results
 * without it. */
#ifndef NLL_PROCESSOR_H
#define NLL_PROCESSOR_H

#include "nll_engine.h"

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define NLL_X86 1

/* Asking the processor takes microseconds in a virtual machine. GCC's runtime has the answer at
 * hand, but other compilers' may lack it. */
static inline bool has_avx2(void) {
#if defined(__GNUC__) && !defined(__clang__)
    return __builtin_cpu_supports("avx2");
#else
    return strcmp(nll_kernel_name(0), "plain") != 0;
#endif
}
#else
static inline bool has_avx2(void) { return false; }
#if defined(__aarch64__) && !defined(__AARCH64EB__)
#define NLL_NEON 1
#endif
#endif

/* Defines the function `name`, which gives `result(name##_loop arguments)`. Where it can, it runs a
 * copy of that loop which the compiler has vectorised for AVX2. `result` is `return` or nothing. */
#if defined(NLL_X86) && defined(__GNUC__)
#if defined(__clang__)
enum { FEWEST_FOR_AVX2 = 1 << 15 };
#else
enum { FEWEST_FOR_AVX2 = 1 };
#endif
/* NOLINTBEGIN(bugprone-macro-parentheses): the lists bring their own. */
#define VECTORISED(type, result, name, count, parameters, arguments)                               \
    __attribute__((flatten, target("avx2"))) static type name##_avx2 parameters {                  \
        result name##_loop arguments;                                                              \
    }                                                                                              \
    static type name parameters {                                                                  \
        result((count) >= FEWEST_FOR_AVX2 && has_avx2() ? name##_avx2 : name##_loop) arguments;    \
    }
/* NOLINTEND(bugprone-macro-parentheses) */
#else
#define VECTORISED(type, result, name, count, parameters, arguments)                               \
    static type name parameters { result name##_loop arguments; }
#endif

#endif
