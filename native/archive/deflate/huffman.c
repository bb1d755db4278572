/* Every tie is broken as zlib and GNU gzip break it, and none of this may ever change. */
#include "huffman.h"

#include <string.h>

enum { MAX_NODES = 2 * LITERAL_SYMBOLS, MAX_RUN_BITS = 7 };

/* The symbols are a tree's first nodes. */
typedef struct {
    uint64_t keys[MAX_NODES]; /* A key is 256 times the weight, plus the height. */
    uint16_t parents[MAX_NODES];
    uint16_t heap[LITERAL_SYMBOLS + 1]; /* The heap counts from 1. */
    uint16_t taken[MAX_NODES];          /* The nodes left the heap in this order. */
    uint32_t heap_size, taken_count;
} Tree;

static void sift_down(Tree *tree, uint32_t place) {
    uint16_t *heap = tree->heap;
    const uint16_t node = heap[place];
    for (uint32_t child = 2 * place; child <= tree->heap_size; place = child, child *= 2) {
        child += child < tree->heap_size && tree->keys[heap[child + 1]] <= tree->keys[heap[child]];
        if (tree->keys[node] <= tree->keys[heap[child]]) {
            break;
        }
        heap[place] = heap[child];
    }
    heap[place] = node;
}

static void add_leaf(Tree *tree, uint32_t symbol, uint32_t weight) {
    tree->keys[symbol] = (uint64_t)weight << 8;
    tree->heap[++tree->heap_size] = (uint16_t)symbol;
}

static void join_nodes(Tree *tree, uint32_t count) {
    for (uint32_t place = tree->heap_size / 2; place; place--) {
        sift_down(tree, place);
    }
    for (uint16_t node = (uint16_t)count; tree->heap_size > 1; node++) {
        const uint16_t first = tree->taken[tree->taken_count++] = tree->heap[1];
        tree->heap[1] = tree->heap[tree->heap_size--];
        sift_down(tree, 1);
        const uint16_t second = tree->taken[tree->taken_count++] = tree->heap[1];
        const uint64_t a = tree->keys[first], b = tree->keys[second];
        tree->keys[node] = a + b - min_of(a % 256, b % 256) + 1;
        tree->heap[1] = tree->parents[first] = tree->parents[second] = node;
        sift_down(tree, 1);
    }
}

static void assign_lengths(const Tree *tree, uint32_t count, uint32_t most, uint8_t *lengths) {
    uint8_t depths[MAX_NODES] = {0};
    uint32_t counts[MAX_CODE_BITS + 1] = {0}, too_deep = 0;
    for (uint32_t i = tree->taken_count; i--;) {
        const uint32_t node = tree->taken[i], depth = depths[tree->parents[node]] + 1U;
        too_deep += depth > most;
        depths[node] = (uint8_t)min_of(depth, most);
        counts[depths[node]] += node < count;
    }
    memcpy(lengths, depths, count);
    for (uint32_t mended = 0; mended < too_deep; mended += 2) {
        uint32_t length = most - 1;
        while (!counts[length]) {
            length--;
        }
        counts[length]--;
        counts[length + 1] += 2;
        counts[most]--;
    }
    for (uint32_t i = 0, length = most; too_deep && i < tree->taken_count; i++) {
        if (tree->taken[i] < count) {
            while (!counts[length]) {
                length--;
            }
            counts[length]--;
            lengths[tree->taken[i]] = (uint8_t)length;
        }
    }
}

/* Returns the number of symbols up to the last that has a code. */
static uint16_t build_lengths(const uint32_t *weights, uint32_t count, uint32_t most,
                              uint8_t *lengths) {
    Tree tree = {0};
    uint32_t end = 0;
    for (uint32_t symbol = 0; symbol < count; symbol++) {
        if (weights[symbol]) {
            add_leaf(&tree, symbol, weights[symbol]);
            end = symbol + 1;
        }
    }
    while (tree.heap_size < 2) {
        add_leaf(&tree, end < 3 ? end++ : 0, 1);
    }
    join_nodes(&tree, count);
    assign_lengths(&tree, count, most, lengths);
    return (uint16_t)end;
}

Run predict_run(const Codes *codes, uint32_t at) {
    const uint32_t start = at < codes->literal_count ? 0 : codes->literal_count;
    const uint32_t end = codes->literal_count + (start ? codes->distance_count : 0U);
    const uint8_t length = codes->lengths[at];
    uint32_t span = 1;
    while (at + span < end && span < (length ? 6U : 138U) && codes->lengths[at + span] == length) {
        span++;
    }
    if (span < 3 || (length && (at == start || codes->lengths[at - 1] != length))) {
        return (Run){length, 0};
    }
    return span > 10 ? (Run){MANY_ZEROS, (uint8_t)(span - 11)}
                     : (Run){length ? REPEAT : FEW_ZEROS, (uint8_t)(span - 3)};
}

void predict_run_lengths(const Codes *codes, uint8_t *run_lengths) {
    uint32_t weights[RUN_SYMBOLS] = {0};
    for (uint32_t i = 0; i < codes->run_count; i++) {
        weights[codes->runs[i].symbol]++;
    }
    build_lengths(weights, RUN_SYMBOLS, MAX_RUN_BITS, run_lengths);
}

uint16_t predict_run_length_count(const uint8_t *run_lengths) {
    uint16_t count = RUN_SYMBOLS;
    while (count > 4 && !run_lengths[run_order[count - 1]]) {
        count--;
    }
    return count;
}

static void predict_codes(const Tally *tally, Codes *codes) {
    uint32_t weights[LITERAL_SYMBOLS];
    memcpy(weights, tally->literals, sizeof weights);
    weights[END_OF_BLOCK] = 1;
    memset(codes, 0, sizeof *codes);
    codes->literal_count = build_lengths(weights, LITERAL_SYMBOLS, MAX_CODE_BITS, codes->lengths);
    codes->distance_count = build_lengths(tally->distances, DISTANCE_SYMBOLS, MAX_CODE_BITS,
                                          codes->lengths + codes->literal_count);
    for (uint32_t at = 0; at < (uint32_t)codes->literal_count + codes->distance_count;) {
        at += run_span(codes->runs[codes->run_count++] = predict_run(codes, at));
    }
    predict_run_lengths(codes, codes->run_lengths);
    codes->run_length_count = predict_run_length_count(codes->run_lengths);
}

/* The count includes the block's first three bits and its end. */
static uint64_t token_bits(const Tally *tally, const uint8_t *lengths, uint32_t literal_count,
                           uint32_t distance_count) {
    uint64_t bits = 3U + lengths[END_OF_BLOCK];
    for (uint32_t symbol = 0; symbol < min_of(literal_count, LITERAL_SYMBOLS); symbol++) {
        bits += (uint64_t)tally->literals[symbol] * (lengths[symbol] + length_extra_bits(symbol));
    }
    for (uint32_t symbol = 0; symbol < distance_count; symbol++) {
        bits += (uint64_t)tally->distances[symbol] *
                (lengths[literal_count + symbol] + distance_extra_bits(symbol));
    }
    return bits;
}

void predict_block(const Tally *tally, Block *block) {
    const Codes *codes = &block->codes;
    predict_codes(tally, &block->codes);
    uint64_t dynamic =
        14 + 3U * codes->run_length_count +
        token_bits(tally, codes->lengths, codes->literal_count, codes->distance_count);
    for (uint32_t i = 0; i < codes->run_count; i++) {
        dynamic +=
            codes->run_lengths[codes->runs[i].symbol] + run_extra_bits(codes->runs[i].symbol);
    }
    uint8_t lengths[FIXED_LITERAL_SYMBOLS + FIXED_DISTANCE_SYMBOLS];
    fixed_lengths(lengths);
    const uint64_t fixed = token_bits(tally, lengths, FIXED_LITERAL_SYMBOLS, DISTANCE_SYMBOLS);
    const uint64_t least = pieces_of(min_of(fixed, dynamic), 8);
    block->padding = 0;
    block->type = tally->bytes <= MAX_STORED && tally->bytes + 4 <= least ? STORED_BLOCK
                  : pieces_of(fixed, 8) == least                          ? FIXED_BLOCK
                                                                          : DYNAMIC_BLOCK;
}
