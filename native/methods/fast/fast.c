#include "kernels/kernels.h"

const FastKernels *best_fast_kernels(void) {
#if defined(NLL_X86)
    return has_avx2() ? &avx2_fast_kernels : &plain_fast_kernels;
#elif defined(NLL_NEON)
    return &neon_fast_kernels;
#else
    return &plain_fast_kernels;
#endif
}

static bool encode(const Box *box, uint16_t *codes, const Job *job, Buffer *record) {
    return encode_fast(best_fast_kernels(), box, codes, job, record);
}

static bool decode(Bytes record, const Box *box, const Job *job, uint16_t *codes) {
    return decode_fast(best_fast_kernels(), record, box, job, codes);
}

const Method fast_method = {.encode = encode, .decode = decode};
