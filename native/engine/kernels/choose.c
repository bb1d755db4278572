/* Lists the kernels that run on this processor. */
#include "kernels.h"

#include <string.h>

enum { MAX_KERNELS = 3 };

#if defined(NLL_X86)

#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>
static void identify(uint32_t leaf, uint32_t out[4]) { __cpuidex((int *)out, (int)leaf, 0); }
static uint64_t saved_state(void) { return _xgetbv(0); }
#else
#include <cpuid.h>
static void identify(uint32_t leaf, uint32_t out[4]) {
    __cpuid_count(leaf, 0, out[0], out[1], out[2], out[3]);
}
static uint64_t saved_state(void) {
    uint32_t low = 0, high = 0;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return (uint64_t)high << 32 | low;
}
#endif

static bool has_all(uint64_t bits, uint64_t wanted) { return (bits & wanted) == wanted; }

static int32_t list_fast(const Kernels *list[MAX_KERNELS]) {
    uint32_t highest[4], basic[4], extended[4];
    identify(0, highest);
    identify(1, basic);
    /* These bits are OSXSAVE and AVX. */
    if (highest[0] < 7 || !has_all(basic[2], 1U << 27 | 1U << 28)) {
        return 0;
    }
    identify(7, extended);
    /* The system must also save the registers when it switches threads. */
    const uint64_t saved = saved_state();
    /* The three bits of EBX are AVX512F, DQ and BW, and the bit of ECX is VNNI. */
    bool has_vnni = has_all(saved, 0xE6) && has_all(extended[1], 1U << 16 | 1U << 17 | 1U << 30);
    has_vnni &= has_all(extended[2], 1U << 11);
#if defined(NLL_EMULATED_VNNI)
    has_vnni = true;
#endif
    int32_t count = 0;
    if (has_vnni) {
        list[count++] = &vnni_kernels;
    }
    if (has_all(saved, 0x06) && has_all(extended[1], 1U << 5)) {
        list[count++] = &avx2_kernels;
    }
    return count;
}

#elif defined(NLL_NEON)

#if defined(__linux__)
#include <sys/auxv.h>
static bool has_dot_product(void) { return getauxval(AT_HWCAP) & 1U << 20; /* ASIMDDP */ }
#elif defined(__ARM_FEATURE_DOTPROD)
static bool has_dot_product(void) { return true; }
#else
static bool has_dot_product(void) { return false; }
#endif

static int32_t list_fast(const Kernels *list[MAX_KERNELS]) {
    list[0] = has_dot_product() ? &neon_dot_kernels : &neon_kernels;
    return 1;
}

#elif defined(__wasm_simd128__)

extern const Kernels wasm_kernels;

static int32_t list_fast(const Kernels *list[MAX_KERNELS]) {
    list[0] = &wasm_kernels;
    return 1;
}

#else

static int32_t list_fast(const Kernels *list[MAX_KERNELS]) {
    (void)list;
    return 0;
}

#endif

static int32_t list_kernels(const Kernels *list[MAX_KERNELS]) {
    const int32_t count = list_fast(list);
    list[count] = &plain_kernels;
    return count + 1;
}

const char *nll_kernel_name(int32_t index) {
    const Kernels *list[MAX_KERNELS];
    return index >= 0 && index < list_kernels(list) ? list[index]->name : NULL;
}

const Kernels *find_kernels(const char *name) {
    const Kernels *list[MAX_KERNELS];
    for (int32_t i = list_kernels(list) - 1; i >= 0; i--) {
        if (strcmp(list[i]->name, name) == 0) {
            return list[i];
        }
    }
    return NULL;
}
