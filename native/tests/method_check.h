/* The checks of the methods share this driver, which draws seeded boxes and prints a digest. */
#ifndef NLL_TESTS_METHOD_CHECK_H
#define NLL_TESTS_METHOD_CHECK_H

#include "methods/methods.h"
#include "random.h"

typedef struct {
    int32_t z, y, x;
} Place;

static inline Place place_in(const Box *box, size_t index) {
    return (Place){(int32_t)(index / box->columns / box->rows),
                   (int32_t)(index / box->columns % box->rows), (int32_t)(index % box->columns)};
}

static inline int32_t bowl_at(Place p) {
    return (p.x % 300 - 90) * (p.x % 300 - 70) / 9 + (p.y % 200) * (p.x % 300 + 3 * p.z) / 7;
}

/* `holes` is drawn from 0 to SPECKLES. Below PATCHES, no code is missing. */
enum { PATCHES = 2, SPECKLES };

static inline bool is_hole(Random *random, int32_t holes, Place p) {
    return (p.z || p.y || p.x) && (holes == PATCHES ? (p.x / 11 + p.y / 7 + p.z / 3) % 3 == 0
                                                    : holes == SPECKLES && draw(random, 0, 1));
}

static inline uint64_t add_to_digest(uint64_t digest, Buffer record) {
    for (size_t i = 0; i < record.size; i++) {
        digest = (digest ^ record.bytes[i]) * UINT64_C(0x100000001B3);
    }
    return digest;
}

/* Fills a box of which the sides and the channels are set, checks it, and continues the digest. */
typedef uint64_t CheckBox(Random *random, Box box, uint64_t digest);

/* Takes the listed shapes in turn, `rounds` times, each followed by a random shape whose sides have
 * up to `side_bits` bits. */
static inline void check_boxes(CheckBox *check, const size_t shapes[][3], size_t shape_count,
                               size_t rounds, const int32_t side_bits[3]) {
    Random random = {1};
    uint64_t digest = 0;
    for (size_t i = 0; i < rounds * shape_count; i++) {
        const size_t *listed = shapes[i % shape_count];
        digest = check(&random,
                       (Box){listed[0], listed[1], listed[2], .channels = listed[0] % 3 ? 1 : 3},
                       digest);
        size_t sides[3];
        for (size_t axis = 0; axis < 3; axis++) {
            sides[axis] = (size_t)draw(&random, 1, 1 << draw(&random, 0, side_bits[axis]));
        }
        digest = check(&random, (Box){sides[0], sides[1], sides[2], .channels = 1}, digest);
    }
    printf("%016llx\n", (unsigned long long)digest);
}

#endif
