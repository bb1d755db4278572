/* Codes where a stream differs from what was predicted. docs/spec/deflate-format.md, "A stream".
 *
 * Like the coder's, each call here both writes and reads.
 */
#ifndef NLL_DEFLATE_CORRECTIONS_H
#define NLL_DEFLATE_CORRECTIONS_H

#include "coder.h"
#include "huffman.h"
#include "matcher.h"

/* A block's header is predicted from at most so many tokens, which bounds a rebuilder's memory. */
enum { MAX_TALLIED = 1 << 19 };
enum { TOKEN_CLASSES = 9, CALM_TOKENS = 4096 };

typedef struct {
    Flag is_retuned, forgets, ends[20], calm_miss, miss[2][TOKEN_CLASSES];
    Flag is_end, is_match[TOKEN_CLASSES], is_unlisted[2], is_spelled_out;
    Number tuning, length_rank[2], distance_rank[2], length, host, distance[2];
    Flag is_last_unexpected[2], is_other_type[2][3], is_later_type[3], are_other_codes;
    Flag is_other_length[16], lengths[16][16], is_other_run[RUN_SYMBOLS], runs[RUN_SYMBOLS][4];
    Flag run_lengths[8][8], is_other_count[3];
    Number padding, counts[3], run_extra;
} Contexts;

/* One stream hands all this on to the next. Only `coder` and `tuning` do not start as zeros. */
typedef struct {
    Coder coder;
    Tuning tuning;
    /* It counts down from the last miss. Until it reaches 0, a miss is coded in finer contexts. */
    uint32_t wary_tokens;
    Contexts contexts;
} Learned;

typedef struct {
    Learned learned;
    Matcher matcher;
    /* These describe the present block. The tally stops at MAX_TALLIED. */
    Tally tally;
    uint64_t block_tokens;
    bool was_end_missed, was_missed;
} Corrector;

static const Tuning first_tuning = {.profile = 6, .hash_bits = 15, .window_bits = 15};

static inline bool are_same_tunings(Tuning a, Tuning b) {
    return a.profile == b.profile && a.hash_bits == b.hash_bits && a.window_bits == b.window_bits &&
           a.forgets == b.forgets;
}

/* Codes the tuning, and starts the matcher. */
void code_stream_start(Corrector *corrector, Tuning tuning, const uint8_t *content, uint64_t size);
/* A stored block has no tokens of its own, so its writer gives `stored_left` and not a token. */
Token code_token(Corrector *corrector, Token token, uint32_t stored_left);
/* Returns whether the block's header comes after the token that was just coded. */
static inline bool is_header_due(const Corrector *corrector, Token token) {
    return token.length ? corrector->block_tokens == MAX_TALLIED
                        : corrector->block_tokens < MAX_TALLIED;
}
void code_header(Corrector *corrector, Block *block);
void end_block(Corrector *corrector, const Block *block);
uint32_t code_padding(Corrector *corrector, uint32_t padding);

#endif
