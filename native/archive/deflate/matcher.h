/* Predicts a compressor's next token. docs/spec/deflate-format.md, "The matcher".
 *
 * Stored recipes hold only where a stream differs from this, so its results may never change.
 */
#ifndef NLL_DEFLATE_MATCHER_H
#define NLL_DEFLATE_MATCHER_H

#include "syntax.h"

/* Profiles 1 to 9 are zlib's levels. Those before FIRST_OTHER_PROFILE are all zlib's. */
enum { NO_MATCHES_PROFILE = 0, FIRST_OTHER_PROFILE = 17, PROFILES = 35 };
enum { ZLIB_NG_9_PROFILE = 25, LIBDEFLATE_1_PROFILE = 26 };
/* zlib's matches stay this far within its window. */
enum { WINDOW_MARGIN = 262 };
enum { MIN_HASH_BITS = 8, MAX_HASH_BITS = 16, MIN_WINDOW_BITS = 9, MAX_WINDOW_BITS = 15 };
/* The matcher reads no further than this past its position. */
enum { LOOKAHEAD = 1024 };
enum { MAX_CANDIDATES = 128, RING = 2 * MAX_DISTANCE };

typedef struct {
    uint32_t profile, hash_bits, window_bits;
    bool forgets; /* No match reaches back past an empty stored block. */
} Tuning;

typedef struct Profile Profile;

/* Chains link each position to the last one with the same hash. */
typedef struct {
    uint64_t newest[1 << MAX_HASH_BITS]; /* Each is `origin` plus a position. */
    uint16_t links[RING];                /* Each is the distance to the one before, or 0. */
} Chains;

/* A matcher starts as zeros, and serves one stream after another without being cleared. */
typedef struct {
    Tuning tuning;
    const Profile *profile;
    const uint8_t *bytes; /* This is the content from `first` on. The owner may slide both. */
    uint64_t first, size;
    uint64_t position, listed_end, floor, origin;
    uint32_t shortest;
    Token predicted;
    Token planned; /* Looking ahead found this at `planned_at`. It may have length 0. */
    uint64_t planned_at;
    Chains chains, triples;
} Matcher;

static inline const uint8_t *content_at(const Matcher *matcher, uint64_t position) {
    return matcher->bytes + (position - matcher->first);
}

static inline Token literal_here(const Matcher *matcher) {
    return (Token){.length = 1, .literal = *content_at(matcher, matcher->position)};
}

void start_matcher(Matcher *matcher, Tuning tuning, const uint8_t *content, uint64_t size);
/* Call this once for each token, before the content's end. */
Token predict_token(Matcher *matcher);
/* Moves past the token that the stream has in truth. */
void accept_token(Matcher *matcher, Token token);
/* Call this after a prediction that met the end of a block instead. */
void drop_prediction(Matcher *matcher);
void accept_empty_stored_block(Matcher *matcher);
/* Lists the matches that a correction can name, nearest first, and returns their number. */
uint32_t list_candidates(Matcher *matcher, Token candidates[MAX_CANDIDATES]);

#endif
