/* These shuffles of bytes move coded words between a stream and some of eight lanes. */
#ifndef NLL_FAST_SHUFFLES_H
#define NLL_FAST_SHUFFLES_H

#include <stddef.h>
#include <stdint.h>

/* For each set of eight lanes, a shuffle gives each lane of the set the next word. */
#define ONES(x) (((x)*UINT64_C(0x200040008001) & UINT64_C(0x111111111111111)) % 15)
#define PLACE(set, lane) (0x0100 + 0x0202 * ONES((set) % (1 << (lane))))
#define PLACES(s)                                                                                  \
    {                                                                                              \
        0x0100, PLACE(s, 1), PLACE(s, 2), PLACE(s, 3), PLACE(s, 4), PLACE(s, 5), PLACE(s, 6),      \
            PLACE(s, 7)                                                                            \
    }
#define PLACES_4(s) PLACES(s), PLACES((s) + 1), PLACES((s) + 2), PLACES((s) + 3)
#define PLACES_16(s) PLACES_4(s), PLACES_4((s) + 4), PLACES_4((s) + 8), PLACES_4((s) + 12)
#define PLACES_64(s) PLACES_16(s), PLACES_16((s) + 16), PLACES_16((s) + 32), PLACES_16((s) + 48)
static const _Alignas(16) uint16_t word_places[256][8] = {PLACES_64(0), PLACES_64(64),
                                                          PLACES_64(128), PLACES_64(192)};

typedef struct {
    uint16_t *first;
    /* For each set of eight lanes, this has twice their numbers as bytes, ending at the highest
     * byte. */
    uint64_t orders[256];
} Writer;

static inline void start_writer(Writer *writer, uint16_t *end) {
    writer->first = end;
    writer->orders[0] = 0;
    for (uint64_t lane = 0; lane < 8; lane++) {
        for (size_t set = 0; set < (size_t)1 << lane; set++) {
            writer->orders[set + ((size_t)1 << lane)] = writer->orders[set] >> 8 | 2 * lane << 56;
        }
    }
}

#endif
