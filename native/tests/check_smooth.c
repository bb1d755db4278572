/* Checks the smooth method on seeded boxes of every kind of shape and content.
 *
 * Its two copies, plain and for AVX2, must write the same record, which must keep the slack. They
 * must also read damaged records alike. The digest must be the same on every machine.
 */
#include "format/processor.h"
#include "method_check.h"
#include "methods/smooth/encoding.h"
#include "methods/smooth/smooth.h"

#include <string.h>

typedef enum { FLAT, BOWL, NOISY, SPIKY, STEPS, RANDOM, ENDS, CONTENTS } Content;

static const size_t shapes[][3] = {{1, 1, 1},   {1, 1, 700}, {1, 600, 2}, {130, 2, 3}, {1, 97, 101},
                                   {64, 9, 10}, {5, 33, 61}, {2, 3, 530}, {1, 64, 64}};

static int32_t sample_at(Random *random, Content content, Place place) {
    const int32_t z = place.z, y = place.y, x = place.x, bowl = bowl_at(place);
    switch (content) {
    case FLAT:
        return 777;
    case BOWL:
        return bowl;
    case NOISY:
        return bowl + draw(random, 0, 1 << (x / 8 + y) % 9);
    case SPIKY:
        return draw(random, 0, 50) ? bowl : draw(random, 0, 65535);
    case STEPS:
        return (x / 20 + y / 9) % 2 ? 0 : 9000 + bowl;
    case RANDOM:
        return draw(random, 0, 65535);
    default:
        return (x + y + z) % 2 * 65535;
    }
}

static void fill_box(Random *random, Box *box, uint16_t *codes, uint8_t *missing) {
    const Content content = (Content)draw(random, 0, CONTENTS - 1);
    const int32_t holes = draw(random, 0, SPECKLES),
                  top = draw(random, 0, 3) ? 65535 : draw(random, 1, 900);
    for (size_t i = 0; i < codes_in(box); i++) {
        const Place place = place_in(box, i);
        missing[i] = is_hole(random, holes, place);
        const int32_t code = greater(0, lesser(sample_at(random, content, place), top));
        codes[i] = missing[i] ? 0 : (uint16_t)code;
    }
    box->missing = holes >= PATCHES ? missing : NULL;
    box->top = (uint32_t)top;
    box->pins[0] = !draw(random, 0, 2);
    box->pins[1] = !draw(random, 0, 2);
    const int32_t most_slack = 1 << draw(random, 1, 16);
    box->slack = (uint32_t)lesser(draw(random, top / 8192 + 1, most_slack + 8), top);
}

static void read_with(bool uses_avx2, const Box *box, Buffer record, uint16_t *codes) {
    Arena arena = {0};
    Smooth *smooth = make_smooth(box, &SMOOTH_WEIGHTS, uses_avx2, &arena);
    REQUIRE(smooth);
    smooth->model.coder = reader_of(record.bytes, record.size);
    code_record(smooth, (Plan){.depth = 1}, NULL, NULL, codes);
    arena_free(arena);
}

static void check_both_read(const Box *box, Buffer record, uint16_t *first, uint16_t *second) {
    read_with(false, box, record, first);
    read_with(has_avx2(), box, record, second);
    for (size_t i = 0; i < codes_in(box); i++)
        REQUIRE(first[i] == second[i] && first[i] <= box->top);
}

static void check_both_write(const Box *box, const uint16_t *codes, Arena *arena) {
    Encoding encodings[2];
    for (int32_t i = 0; i < 2; i++) {
        REQUIRE(start_encoding(&encodings[i], box, codes, &SMOOTH_WEIGHTS, i && has_avx2(), arena));
        encodings[i].search.fits = arena_take(arena, 1, sizeof(Fits));
        run_pass(&encodings[i]);
    }
    REQUIRE(encodings[0].size == encodings[1].size && encodings[0].size <= encodings[0].room);
    REQUIRE(memcmp(encodings[0].bytes, encodings[1].bytes, encodings[0].size) == 0);
    REQUIRE(memcmp(encodings[0].search.fits, encodings[1].search.fits, sizeof(Fits)) == 0);
}

static uint64_t check_box(Random *random, Box box, uint64_t digest) {
    const size_t count = codes_in(&box);
    Arena arena = {0};
    NllError error = {0};
    uint16_t *codes = arena_take(&arena, 4 * count, sizeof *codes);
    uint8_t *missing = arena_take(&arena, count, 1);
    REQUIRE(!arena.failed);
    uint16_t *moved = codes + count, *first = moved + count, *second = first + count;
    fill_box(random, &box, codes, missing);
    check_both_write(&box, codes, &arena);
    const Job job = {.scratch = &arena, .error = &error, .effort = 1};
    Buffer record = {.error = &error};
    memcpy(moved, codes, count * sizeof *codes);
    REQUIRE(smooth_method.encode(&box, moved, &job, &record));
    REQUIRE(smooth_method.decode((Bytes){record.bytes, record.size, &error}, &box, &job, first));
    for (size_t i = 0; i < count; i++) {
        const bool is_pinned = (box.pins[0] && !codes[i]) || (box.pins[1] && codes[i] == box.top);
        REQUIRE(first[i] == moved[i]);
        REQUIRE(missing[i] || abs(first[i] - codes[i]) <= (is_pinned ? 0 : (int)box.slack));
    }
    digest = add_to_digest(digest, record);
    /* A run of 255s gives the largest coefficients that a record can hold. */
    for (int32_t round = 0; record.size && round < 3; round++) {
        const size_t place = (size_t)draw(random, 0, (int32_t)record.size - 1) >> 2 * round;
        memset(record.bytes + place, round == 2 ? 255 : draw(random, 0, 255),
               round == 2 ? record.size - place : 1);
        check_both_read(&box, record, first, second);
    }
    free_buffer(&record);
    arena_free(arena);
    return digest;
}

int main(void) {
    check_boxes(check_box, shapes, sizeof shapes / sizeof *shapes, 4, (int32_t[]){3, 6, 7});
    return 0;
}
