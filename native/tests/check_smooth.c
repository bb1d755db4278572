/* Checks the smooth method on seeded boxes of every kind of shape and content.
 *
 * Its two copies, plain and for AVX2, must write the same record, which must keep the slack. They
 * must also read damaged records alike. The digest must be the same on every machine.
 */
#include "format/processor.h"
#include "methods/smooth/encoding.h"
#include "methods/smooth/smooth.h"
#include "random.h"

#include <string.h>

typedef enum { FLAT, BOWL, NOISY, SPIKY, STEPS, RANDOM, ENDS, CONTENTS } Content;

static const size_t shapes[][3] = {{1, 1, 1},   {1, 1, 700}, {1, 600, 2}, {130, 2, 3}, {1, 97, 101},
                                   {64, 9, 10}, {5, 33, 61}, {2, 3, 530}, {1, 64, 64}};
enum { SHAPE_COUNT = sizeof shapes / sizeof *shapes };

static int32_t sample_at(Random *random, Content content, int32_t z, int32_t y, int32_t x) {
    const int32_t bowl = (x % 300 - 90) * (x % 300 - 70) / 9 + (y % 200) * (x % 300 + 3 * z) / 7;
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
    const int32_t holes = draw(random, 0, 3),
                  top = draw(random, 0, 3) ? 65535 : draw(random, 1, 900);
    for (size_t i = 0; i < codes_in(box); i++) {
        const int32_t x = (int32_t)(i % box->columns), y = (int32_t)(i / box->columns % box->rows);
        const int32_t z = (int32_t)(i / box->columns / box->rows);
        missing[i] = i && (holes == 2 ? (x / 11 + y / 7 + z / 3) % 3 == 0
                                      : holes == 3 && draw(random, 0, 1));
        const int32_t code = greater(0, lesser(sample_at(random, content, z, y, x), top));
        codes[i] = missing[i] ? 0 : (uint16_t)code;
    }
    box->missing = holes >= 2 ? missing : NULL;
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
    for (size_t i = 0; i < record.size; i++)
        digest = (digest ^ record.bytes[i]) * UINT64_C(0x100000001B3);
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

int main(int count, char **arguments) {
    const long boxes = count > 1 ? strtol(arguments[1], NULL, 10) : 8 * SHAPE_COUNT;
    Random random = {1};
    uint64_t digest = 0;
    for (long i = 0; i < boxes; i++) {
        const size_t *shape = shapes[i / 2 % SHAPE_COUNT];
        Box box = {shape[0], shape[1], shape[2], .channels = 1};
        if (i % 2) {
            box.layers = (size_t)draw(&random, 1, 1 << draw(&random, 0, 3));
            box.rows = (size_t)draw(&random, 1, 1 << draw(&random, 0, 6));
            box.columns = (size_t)draw(&random, 1, 1 << draw(&random, 0, 7));
        }
        digest = check_box(&random, box, digest);
    }
    printf("%016llx\n", (unsigned long long)digest);
    return 0;
}
