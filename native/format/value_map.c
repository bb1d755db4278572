#include "value_map.h"

#include "unpack.h"

/* Returns the number of entries. */
static size_t read_table(Bytes table, uint16_t *entries) {
    uint64_t last = take_within(&table, 0, UINT16_MAX, "a table's first entry");
    const size_t n = (size_t)take_within(&table, 0, 2 * MAX_TABLE - 1, "a table's length");
    const size_t listed = n / 2;
    Arena arena = {0};
    uint8_t *steps = n % 2 ? allocate(&arena, listed, 2, table.error) : NULL;
    if (steps) {
        unpack_deflate(take_bytes(&table, table.left), steps, 2 * listed);
    }
    size_t count = 1;
    entries[0] = (uint16_t)last;
    for (size_t i = 0; i < listed && has_no_error(&table); i++) {
        const uint64_t step = steps ? (uint64_t)steps[i] << 8 | steps[listed + i]
                                    : min_of(take_varint(&table), MAX_TABLE);
        const size_t repeats =
            steps ? 1 : (size_t)take_within(&table, 0, MAX_TABLE - count, "a table's length");
        for (size_t j = 0; j < repeats; j++) {
            entries[count + j] = (uint16_t)(last + step * (j + 1));
        }
        count += repeats;
        last += step * repeats;
    }
    arena_free(arena);
    if (last > UINT16_MAX) {
        set_error(table.error, NLL_ERROR_DAMAGED, "a table's entry is out of range");
    }
    check_finished(&table, "a table");
    return count;
}

ValueMap read_value_map(Bytes *bytes, uint64_t channels) {
    ValueMap map = {0};
    map.tau = (int32_t)take_within(bytes, 0, UINT16_MAX, "a value map's tau");
    map.largest_code = (int32_t)take_within(bytes, max_of(1, (uint64_t)map.tau), UINT16_MAX,
                                            "a value map's largest code");
    map.table_count = take_count(bytes, 0, channels, "the number of tables");
    if (map.table_count > 1 && map.table_count != channels) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "the number of tables is out of range");
    }
    const Bytes start = *bytes;
    for (size_t i = 0; i < map.table_count && has_no_error(bytes); i++) {
        take_sized(bytes);
    }
    map.tables = start.at;
    map.tables_size = start.left - bytes->left;
    return map;
}

bool apply_value_map(const ValueMap *map, uint16_t *codes, size_t pixels, size_t channels,
                     const size_t *numbers, NllError *error) {
    Arena arena = {0};
    uint16_t *entries =
        map->table_count ? allocate(&arena, MAX_TABLE, sizeof *entries, error) : NULL;
    Bytes tables = {map->tables, map->tables_size, error};
    size_t passed = 0, count = 1;
    for (size_t channel = 0; entries && channel < channels; channel++) {
        const size_t wanted = map->table_count == 1 ? 0 : numbers ? numbers[channel] : channel;
        for (; passed <= wanted; passed++) {
            const Bytes table = take_sized(&tables);
            count = passed == wanted ? read_table(table, entries) : count;
        }
        for (size_t i = channel; i < pixels * channels; i += channels) {
            codes[i] = entries[min_of(codes[i], count - 1)];
        }
    }
    arena_free(arena);
    return has_no_error(&tables);
}
