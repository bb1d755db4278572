/* Whether loops that were also compiled for AVX2 can run. They give the same results without. */
#ifndef NLL_PROCESSOR_H
#define NLL_PROCESSOR_H

#include "nll_engine.h"

#include <stdbool.h>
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

#endif
