/* Checks the fast method on seeded boxes of every kind of shape and content.
 *
 * Every kernel must write the plain kernel's record and read it back, and must treat a damaged
 * record as the plain kernel does. It prints a digest, which must be the same on every machine.
 */
#include "method_check.h"
#include "methods/fast/kernels/kernels.h"

typedef enum { FLAT, RAMP, SMOOTH, NOISY, SPIKY, PATCHY, RANDOM, ENDS, CONTENTS } Content;

static const size_t shapes[][3] = {
    {1, 1, 1},    {1, 1, 2},   {1, 1, 5000}, {1, 1, 40000}, {1, 3000, 1}, {700, 1, 1}, {1, 2, 9000},
    {1, 6000, 3}, {2, 300, 5}, {1, 64, 64},  {1, 33, 130},  {3, 97, 101}, {2, 17, 63}, {40, 9, 10},
    {300, 2, 2},  {9, 5, 700}, {5, 32, 61},  {1, 9, 4100},  {64, 40, 4},  {6, 80, 90}, {1, 600, 16},
};

static int32_t code_at(Random *random, Content content, Place place) {
    const int32_t z = place.z, y = place.y, x = place.x, bowl = bowl_at(place);
    switch (content) {
    case FLAT:
        return 777;
    case RAMP:
        return 3 * x + 500 * y - 7 * z;
    case SMOOTH:
        return bowl / 20;
    case NOISY:
        return bowl + draw(random, 0, 1 << (x / 8 + y) % 13);
    case SPIKY:
        return draw(random, 0, 50) ? bowl / 300 : draw(random, 0, 65535);
    case PATCHY:
        return (x / 20 + y / 9) % 2 ? 5 : draw(random, 0, 9000);
    case RANDOM:
        return draw(random, 0, 65535);
    default:
        return draw(random, 0, 1) * (z % 2 ? 32768 : 65535);
    }
}

static void fill_box(Random *random, Box *box, uint16_t *codes, uint8_t *missing) {
    const Content content = (Content)draw(random, 0, CONTENTS - 1);
    const int32_t holes = draw(random, 0, SPECKLES);
    for (size_t i = 0; i < codes_in(box); i++) {
        const Place place = place_in(box, i);
        missing[i] = is_hole(random, holes, place);
        codes[i] = missing[i] ? 0 : (uint16_t)code_at(random, content, place);
    }
    box->missing = holes >= PATCHES ? missing : NULL;
    box->top = UINT16_MAX;
}

static Buffer encoded(const FastKernels *kernels, const Box *box, const uint16_t *codes) {
    static NllError error;
    Arena arena = {0};
    Buffer record = {.error = &error};
    REQUIRE(encode_fast(kernels, box, codes, &(Job){.scratch = &arena, .error = &error}, &record));
    arena_free(arena);
    return record;
}

static bool decoded(const FastKernels *kernels, const Box *box, Buffer record, uint16_t *codes) {
    NllError error = {0};
    Arena arena = {0};
    const bool is_sound = decode_fast(kernels, (Bytes){record.bytes, record.size, &error}, box,
                                      &(Job){.scratch = &arena, .error = &error}, codes);
    arena_free(arena);
    REQUIRE(error.code == (is_sound ? NLL_SUCCESS : NLL_ERROR_DAMAGED));
    return is_sound;
}

static void check_damage(Random *random, const FastKernels *other, const Box *box, Buffer record,
                         uint16_t *first, uint16_t *second) {
    const size_t size = codes_in(box) * sizeof *first;
    record.size -= 2;
    REQUIRE(!decoded(other, box, record, first));
    record.size += 2;
    for (int round = 0; round < 4; round++) {
        const size_t reach = round % 2 ? record.size : min_of(record.size, 48);
        uint8_t *byte = record.bytes + draw(random, 0, (int32_t)reach - 1);
        const uint8_t before = *byte;
        *byte ^= (uint8_t)(1 << draw(random, 0, 7));
        memset(first, 0, size);
        memset(second, 0, size);
        REQUIRE(decoded(&plain_fast_kernels, box, record, first) ==
                decoded(other, box, record, second));
        REQUIRE(memcmp(first, second, size) == 0);
        *byte = before;
    }
}

static uint64_t check_box(Random *random, Box box, uint64_t digest) {
    const FastKernels *other = best_fast_kernels();
    const size_t size = codes_in(&box) * sizeof(uint16_t);
    uint16_t *codes = malloc(size), *first = malloc(size), *second = malloc(size);
    uint8_t *missing = malloc(codes_in(&box));
    REQUIRE(codes && first && second && missing);
    fill_box(random, &box, codes, missing);
    Buffer record = encoded(&plain_fast_kernels, &box, codes), same = encoded(other, &box, codes);
    REQUIRE(record.size == same.size && memcmp(record.bytes, same.bytes, same.size) == 0);
    REQUIRE(decoded(&plain_fast_kernels, &box, record, first) && memcmp(first, codes, size) == 0);
    REQUIRE(decoded(other, &box, record, second) && memcmp(second, codes, size) == 0);
    digest = add_to_digest(digest, record);
    check_damage(random, other, &box, record, first, second);
    free_buffer(&record);
    free_buffer(&same);
    free(codes);
    free(first);
    free(second);
    free(missing);
    return digest;
}

int main(void) {
    check_boxes(check_box, shapes, sizeof shapes / sizeof *shapes, 1, (int32_t[]){4, 7, 7});
    return 0;
}
