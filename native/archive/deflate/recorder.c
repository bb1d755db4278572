/* Finds the tuning that predicts a stream best, and records the stream. None of the choices here
 * is part of the format.
 *
 * A wrong tuning soon misses, so each is simply tried until it does. The right one runs to the end,
 * and its trial is the record.
 */
#include "deflate.h"
#include "parser.h"
#include "streams.h"

/* These limit the first look at a stream, and the trial of a tuning that is known to miss. */
enum { SAMPLE_TOKENS = 1 << 17, SAMPLE_MISSES = 400 };
/* zlib itself strays from the matcher once in a long while, when it slides its window. */
enum { TOKENS_A_FORGIVEN_MISS = 1 << 14 };
/* A flush or the end of the content may disturb so many tokens before it. */
enum { DISTURBED_TOKENS = 4 };
enum { MAX_TUNINGS = 1 + 2 * 9 * PROFILES };

typedef struct {
    Streams *streams;
    Bytes packed;
    const uint8_t *content;
    uint64_t size;
    size_t recipe_size; /* The recipe had this size before this stream. */
} Recording;

typedef struct {
    uint64_t misses, tokens;
} Allowance;

typedef struct {
    uint64_t tokens, misses;
    Bytes rest; /* This follows the stream, if the trial `is_whole`. */
    bool is_whole;
} Trial;

static const Allowance no_miss = {0, UINT64_MAX}, unbounded = {MAX_VARINT, UINT64_MAX};

static bool record_block(const Recording *recording, Parser *parser, Allowance allowed,
                         Trial *trial) {
    Corrector *corrector = &recording->streams->corrector;
    const bool is_stored = parser->block.type == STORED_BLOCK;
    uint32_t recent_misses = 0;
    for (Token token = {.length = 1}; token.length; trial->tokens++) {
        token = is_stored ? (Token){0} : next_token(parser);
        if (parser->position + parser->stored_left > recording->size) {
            set_error(parser->error, NLL_ERROR_DAMAGED, "a stream is longer than its content");
        }
        if (parser->error->code || trial->tokens >= allowed.tokens ||
            trial->misses > allowed.misses + trial->tokens / TOKENS_A_FORGIVEN_MISS) {
            return false;
        }
        token = code_token(corrector, token, parser->stored_left);
        for (uint32_t i = 0; is_stored && i < token.length; i++) {
            next_token(parser);
        }
        if (is_header_due(corrector, token)) {
            code_header(corrector, &parser->block);
        }
        recent_misses = 2 * recent_misses + corrector->was_missed;
        trial->misses += token.length && recent_misses >> DISTURBED_TOKENS & 1;
    }
    end_block(corrector, &parser->block);
    return true;
}

static Trial try_tuning(const Recording *recording, Tuning tuning, Allowance allowed) {
    Streams *streams = recording->streams;
    Corrector *corrector = &streams->corrector;
    Buffer *recipe = streams->before.coder.out;
    corrector->learned = streams->before;
    recipe->size = recording->recipe_size;
    code_stream_start(corrector, tuning, recording->content, recording->size);
    Parser parser;
    start_parser(&parser, recording->packed);
    Trial trial = {.rest = recording->packed};
    while (next_block(&parser)) {
        if (!record_block(recording, &parser, allowed, &trial)) {
            return trial;
        }
        if (recipe->size > streams->most_bytes && allowed.misses == unbounded.misses) {
            set_error(parser.error, NLL_ERROR_LIMIT, "the recipe is too long");
        }
    }
    if (parser.position != recording->size) {
        set_error(parser.error, NLL_ERROR_DAMAGED, "a stream is shorter than its content");
    }
    code_padding(corrector, finish_parser(&parser, &trial.rest));
    trial.is_whole = true;
    return trial;
}

/* The start of a stream says this of its writer. */
typedef struct {
    uint32_t farthest, longest_block;
    bool has_flush, reaches_past_flush;
} Clues;

static Clues find_clues(Bytes packed) {
    Clues clues = {0};
    Parser parser;
    start_parser(&parser, packed);
    uint64_t flushed_at = 0;
    for (uint32_t tokens = 0; tokens < SAMPLE_TOKENS && next_block(&parser); tokens++) {
        const bool is_stored = parser.block.type == STORED_BLOCK;
        flushed_at = is_stored && !parser.stored_left ? parser.position : flushed_at;
        uint32_t count = 0;
        for (Token token; count < SAMPLE_TOKENS && (token = next_token(&parser)).length; count++) {
            clues.farthest = (uint32_t)max_of(clues.farthest, token.distance);
            clues.has_flush |= flushed_at > 0;
            clues.reaches_past_flush |=
                parser.position - token.length - token.distance < flushed_at;
        }
        clues.longest_block = (uint32_t)max_of(clues.longest_block, is_stored ? 0 : count);
        tokens += count;
    }
    return clues;
}

/* Lists the tunings with the likeliest first, and returns their number. */
static size_t list_tunings(Clues clues, Tuning *tunings) {
    static const uint8_t zlib_profiles[] = {6, 1, 9, 12, 4, 5, 2, 3, 7, 8, 15, 16, 10, 11, 13, 14};
    static const uint8_t zlib_hash_bits[] = {15, 16, 14, 13, 12, 11, 10, 9, 8};
    const bool forgets = clues.has_flush && !clues.reaches_past_flush;
    size_t count = 0;
    if (!clues.farthest) {
        tunings[count++] = (Tuning){NO_MATCHES_PROFILE, MAX_HASH_BITS, MAX_WINDOW_BITS, false};
    }
    uint32_t least_window = MIN_WINDOW_BITS;
    while (least_window < MAX_WINDOW_BITS && clues.farthest + WINDOW_MARGIN > 1U << least_window) {
        least_window++;
    }
    for (uint32_t window = MAX_WINDOW_BITS;; window = least_window) {
        for (size_t i = 0; i < sizeof zlib_hash_bits; i++) {
            /* zlib's memLevel sets both its hash and its blocks. gzip's blocks are twice as long.
             */
            const uint32_t bits = zlib_hash_bits[i];
            const bool fits = bits >= 15 || clues.longest_block < 1U << (bits - 1);
            for (size_t j = 0; fits && j < sizeof zlib_profiles; j++) {
                tunings[count++] = (Tuning){zlib_profiles[j], bits, window, forgets};
            }
        }
        for (uint32_t profile = FIRST_OTHER_PROFILE; profile < PROFILES; profile++) {
            const uint32_t bits =
                profile == ZLIB_NG_9_PROFILE || profile == LIBDEFLATE_1_PROFILE ? 15 : 16;
            tunings[count++] = (Tuning){profile, bits, window, forgets};
        }
        if (window == least_window) {
            return count;
        }
    }
}

static Trial search_tunings(const Recording *recording) {
    Streams *streams = recording->streams;
    Tuning tunings[MAX_TUNINGS], best = streams->before.tuning;
    const size_t count = list_tunings(find_clues(recording->packed), tunings);
#if defined(FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION)
    /* Every tuning must be able to record every stream, and one trial is far quicker than all. */
    if (recording->size % 32 != 1) {
        return try_tuning(recording,
                          tunings[adler_of(recording->content, (size_t)recording->size) % count],
                          unbounded);
    }
#endif
    for (size_t i = 0; i < count && has_no_error(&recording->packed); i++) {
        const Trial trial = try_tuning(recording, tunings[i], no_miss);
        if (trial.is_whole) {
            return trial;
        }
    }
    /* No tuning is faultless, so the streams after this one are not each searched in vain. */
    streams->next_search = 4 * (streams->recorded_bytes + recording->size);
    Trial best_trial = {0};
    for (size_t i = 0; i < count && has_no_error(&recording->packed); i++) {
        const bool has_lasted = best_trial.is_whole || best_trial.tokens >= SAMPLE_TOKENS;
        const uint64_t misses = has_lasted ? best_trial.misses : SAMPLE_MISSES;
        const Trial trial = try_tuning(recording, tunings[i], (Allowance){misses, SAMPLE_TOKENS});
        if (trial.tokens > best_trial.tokens ||
            (trial.tokens == best_trial.tokens && trial.misses < best_trial.misses)) {
            best = tunings[i];
            best_trial = trial;
        }
    }
    return try_tuning(recording, best, unbounded);
}

void record_stream(Streams *streams, Bytes *packed, const uint8_t *content, uint64_t size) {
    streams->before = streams->corrector.learned;
    const Recording recording = {streams, *packed, content, size, streams->before.coder.out->size};
    Trial trial = {0};
    if (streams->recorded_bytes) {
        const bool may_search = streams->recorded_bytes >= streams->next_search;
        trial = try_tuning(&recording, streams->before.tuning, may_search ? no_miss : unbounded);
    }
    if (!trial.is_whole && has_no_error(packed)) {
        trial = search_tunings(&recording);
    }
    streams->recorded_bytes += size;
    *packed = trial.is_whole ? trial.rest : *packed;
}
