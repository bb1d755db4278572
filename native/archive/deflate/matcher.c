#include "matcher.h"

#include <string.h>

typedef enum { NONE, RUNS, GREEDY, LAZY, BACKWARD, SCORED, SCORED_TWICE } Parsing;
/* These are zlib's hash of three bytes, and the hashes of four bytes of zlib-ng and of
 * libdeflate. */
typedef enum { SHIFTED, GOLDEN, MIXED } Hash;

struct Profile {
    Parsing parsing;
    Hash hash;
    uint16_t depth, nice, shortest;
    uint16_t triple_reach; /* A match of three bytes may be at most this far. */
    uint16_t listed;       /* The inside of a longer match is not listed. */
    uint16_t good, lazy;
};

enum { ANY = MAX_DISTANCE, ALL = MAX_MATCH, MAX_MOVED_BACK = 256 };

static const Profile profiles[PROFILES] = {
    {NONE, SHIFTED, 0, 0, 3, ANY, 1, 0, 0},
    /* zlib and GNU gzip, at levels 1 to 9. */
    {GREEDY, SHIFTED, 4, 8, 3, ANY, 4, 0, 0},
    {GREEDY, SHIFTED, 8, 16, 3, ANY, 5, 0, 0},
    {GREEDY, SHIFTED, 32, 32, 3, ANY, 6, 0, 0},
    {LAZY, SHIFTED, 16, 16, 3, 4096, ALL, 4, 4},
    {LAZY, SHIFTED, 32, 32, 3, 4096, ALL, 8, 16},
    {LAZY, SHIFTED, 128, 128, 3, 4096, ALL, 8, 16},
    {LAZY, SHIFTED, 256, 128, 3, 4096, ALL, 8, 32},
    {LAZY, SHIFTED, 1024, 258, 3, 4096, ALL, 32, 128},
    {LAZY, SHIFTED, 4096, 258, 3, 4096, ALL, 32, 258},
    /* Z_FILTERED at levels 4 to 9, and Z_RLE. */
    {LAZY, SHIFTED, 16, 16, 6, ANY, ALL, 4, 4},
    {LAZY, SHIFTED, 32, 32, 6, ANY, ALL, 8, 16},
    {LAZY, SHIFTED, 128, 128, 6, ANY, ALL, 8, 16},
    {LAZY, SHIFTED, 256, 128, 6, ANY, ALL, 8, 32},
    {LAZY, SHIFTED, 1024, 258, 6, ANY, ALL, 32, 128},
    {LAZY, SHIFTED, 4096, 258, 6, ANY, ALL, 32, 258},
    {RUNS, SHIFTED, 0, 0, 3, ANY, 1, 0, 0},
    /* zlib-ng, at levels 1 to 9. */
    {GREEDY, GOLDEN, 1, 258, 4, ANY, 1, 0, 0},
    {GREEDY, GOLDEN, 4, 8, 4, ANY, 4, 0, 0},
    {GREEDY, GOLDEN, 6, 16, 4, ANY, 96, 0, 0},
    {GREEDY, GOLDEN, 24, 32, 4, ANY, 192, 0, 0},
    {BACKWARD, GOLDEN, 32, 32, 4, ANY, 256, 0, 0},
    {BACKWARD, GOLDEN, 128, 128, 4, ANY, 256, 0, 0},
    {LAZY, GOLDEN, 256, 128, 4, ANY, ALL, 8, 32},
    {LAZY, GOLDEN, 1024, 258, 4, ANY, ALL, 32, 128},
    {LAZY, SHIFTED, 4096, 258, 3, ANY, ALL, 32, 258},
    /* libdeflate, at levels 1 to 9. */
    {GREEDY, MIXED, 2, 32, 4, 0, ALL, 0, 0},
    {GREEDY, MIXED, 6, 10, 3, 4096, ALL, 0, 0},
    {GREEDY, MIXED, 12, 14, 3, 4096, ALL, 0, 0},
    {GREEDY, MIXED, 16, 30, 3, 4096, ALL, 0, 0},
    {SCORED, MIXED, 16, 30, 3, 8192, ALL, 0, 0},
    {SCORED, MIXED, 35, 65, 3, 8192, ALL, 0, 0},
    {SCORED, MIXED, 100, 130, 3, 8192, ALL, 0, 0},
    {SCORED_TWICE, MIXED, 300, 258, 3, 8192, ALL, 0, 0},
    {SCORED_TWICE, MIXED, 600, 258, 3, 8192, ALL, 0, 0},
};

static inline bool has_triples(const Profile *profile) {
    return profile->hash == MIXED && profile->triple_reach;
}

static inline bool has_hash(const Matcher *matcher, uint64_t position) {
    return position + (matcher->profile->hash == SHIFTED ? 3 : 4) <= matcher->size;
}

static inline uint32_t hash_at(const Matcher *matcher, uint64_t position) {
    const uint8_t *at = content_at(matcher, position);
    const uint32_t bits = matcher->tuning.hash_bits, shift = (bits + 2) / 3;
    if (matcher->profile->hash == SHIFTED) {
        return (((uint32_t)at[0] << shift ^ at[1]) << shift ^ at[2]) & ((1U << bits) - 1);
    }
    uint32_t word = 0;
    memcpy(&word, at, sizeof word);
    return word * (matcher->profile->hash == GOLDEN ? 0x9E3779B1U : 0x1E35A7BDU) >> (32 - bits);
}

static inline void add_link(Chains *chains, uint32_t hash, uint64_t position, uint64_t origin) {
    const uint64_t distance = origin + position - chains->newest[hash];
    chains->links[position % RING] = distance <= MAX_DISTANCE ? (uint16_t)distance : 0;
    chains->newest[hash] = origin + position;
}

static inline void list_up_to(Matcher *matcher, uint64_t end) {
    for (uint64_t position = matcher->listed_end; position < end && has_hash(matcher, position);
         position++) {
        add_link(&matcher->chains, hash_at(matcher, position), position, matcher->origin);
        if (has_triples(matcher->profile)) {
            uint32_t word = 0;
            memcpy(&word, content_at(matcher, position), sizeof word);
            add_link(&matcher->triples, (word & 0xFFFFFF) * 0x1E35A7BDU >> 17, position,
                     matcher->origin);
        }
    }
    matcher->listed_end = max_of(matcher->listed_end, end);
}

/* Takes back what was listed only in order to look ahead. */
static void unlist_down_to(Matcher *matcher, uint64_t end) {
    while (matcher->listed_end > end) {
        const uint64_t position = --matcher->listed_end;
        if (has_hash(matcher, position)) {
            const uint32_t distance = matcher->chains.links[position % RING];
            matcher->chains.newest[hash_at(matcher, position)] =
                distance ? matcher->origin + position - distance : 0;
        }
    }
}

static inline uint32_t common_length(const uint8_t *here, uint32_t distance, uint32_t most) {
    const uint8_t *there = here - distance;
    uint32_t length = 0;
    while (length + 8 <= most && !memcmp(here + length, there + length, 8)) {
        length += 8;
    }
    while (length < most && here[length] == there[length]) {
        length++;
    }
    return length;
}

static inline uint32_t room_at(const Matcher *matcher, uint64_t position) {
    return (uint32_t)min_of(matcher->size - position, MAX_MATCH);
}

static inline Token match_of(uint32_t length, uint32_t distance) {
    return (Token){.length = (uint16_t)length, .distance = (uint16_t)distance};
}

/* Returns the best match that is longer than `best_length`, which is at least 2, or one of length
 * 0. */
static Token search(Matcher *matcher, uint64_t position, uint32_t best_length, uint32_t depth) {
    const Profile *profile = matcher->profile;
    Token best = {0};
    if (!has_hash(matcher, position) || position <= matcher->floor ||
        best_length >= room_at(matcher, position)) {
        return best;
    }
    list_up_to(matcher, position + 1);
    const uint8_t *here = content_at(matcher, position);
    const uint16_t *links = matcher->chains.links;
    const uint32_t most = room_at(matcher, position), nice = (uint32_t)min_of(profile->nice, most);
    const uint32_t window = 1U << matcher->tuning.window_bits;
    const uint32_t reach = window - (profile->hash == MIXED ? 1 : WINDOW_MARGIN);
    uint64_t farthest = min_of(reach, position - matcher->floor);
    const uint64_t later_farthest = min_of(farthest, reach - (profile->hash != MIXED));
    if (has_triples(profile) && best_length < MIN_MATCH) {
        const uint32_t distance = matcher->triples.links[position % RING];
        if (distance && distance <= farthest && !memcmp(here, here - distance, MIN_MATCH)) {
            best = match_of(best_length = MIN_MATCH, distance);
        }
    }
    for (uint32_t step = links[position % RING], distance = step;
         step && distance <= farthest && depth; depth--) {
        if (!memcmp(here + best_length - 1, here - distance + best_length - 1, 2)) {
            const uint32_t length = common_length(here, distance, most);
            if (length > best_length) {
                best = match_of(best_length = length, distance);
                if (length >= nice) {
                    break;
                }
            }
        }
        distance += step = links[(position - distance) % RING];
        farthest = later_farthest;
    }
    return best;
}

static Token first_match(Matcher *matcher, uint64_t position) {
    const Token found = search(matcher, position, MIN_MATCH - 1, matcher->profile->depth);
    const bool is_far =
        found.length == MIN_MATCH && found.distance > matcher->profile->triple_reach;
    return found.length < matcher->shortest || is_far ? (Token){0} : found;
}

/* Predicts literals until a better match, which starts so far ahead. */
static Token wait_for(Matcher *matcher, Token match, uint32_t ahead) {
    matcher->planned = match;
    matcher->planned_at = matcher->position + ahead;
    return literal_here(matcher);
}

static Token choose_lazily(Matcher *matcher, Token match) {
    const Profile *profile = matcher->profile;
    if (match.length >= profile->lazy) {
        return match;
    }
    const uint32_t depth = match.length >= profile->good ? profile->depth / 4U : profile->depth;
    const Token next = search(matcher, matcher->position + 1, match.length, depth);
    return next.length ? wait_for(matcher, next, 1) : match;
}

static Token choose_by_score(Matcher *matcher, Token match) {
    const Profile *profile = matcher->profile;
    const uint32_t tries = match.length >= profile->nice ? 0 : profile->parsing == SCORED ? 1 : 2;
    for (uint32_t ahead = 1; ahead <= tries; ahead++) {
        const Token next = search(matcher, matcher->position + ahead, match.length - 1U,
                                  (uint32_t)profile->depth >> ahead);
        if (next.length && 4U * next.length + highest_bit(match.distance) >
                               4U * match.length + highest_bit(next.distance) + 4 * ahead - 2) {
            return wait_for(matcher, next, ahead);
        }
    }
    return match;
}

/* The match after this one takes its place, if it can be stretched back over all but one byte. */
static Token choose_backward(Matcher *matcher, Token match) {
    while (match.length < MAX_MOVED_BACK) {
        const uint64_t end = matcher->position + match.length;
        Token next = first_match(matcher, end);
        uint32_t moved = 0;
        while (next.length && moved < match.length && next.length + moved < MAX_MOVED_BACK &&
               end - moved - next.distance > matcher->floor &&
               *content_at(matcher, end - moved - 1) ==
                   *content_at(matcher, end - moved - 1 - next.distance)) {
            moved++;
        }
        if (moved + 1 < match.length) {
            wait_for(matcher, next, match.length);
            break;
        }
        next.length = (uint16_t)(next.length + moved);
        if (moved < match.length) {
            return wait_for(matcher, next, 1);
        }
        match = next;
    }
    return match;
}

static Token choose(Matcher *matcher) {
    const uint64_t position = matcher->position;
    const Parsing parsing = matcher->profile->parsing;
    Token match = matcher->planned;
    if (parsing == NONE || (match.length && position < matcher->planned_at)) {
        return literal_here(matcher);
    }
    matcher->planned = (Token){0};
    if (parsing == RUNS && position >= matcher->floor) {
        const uint8_t *here = content_at(matcher, position);
        match = match_of(common_length(here, 1, room_at(matcher, position)), 1);
    } else if (!match.length) {
        match = first_match(matcher, position);
    }
    return match.length < MIN_MATCH ? literal_here(matcher)
           : parsing <= GREEDY      ? match
           : parsing == LAZY        ? choose_lazily(matcher, match)
           : parsing == BACKWARD    ? choose_backward(matcher, match)
                                    : choose_by_score(matcher, match);
}

void start_matcher(Matcher *matcher, Tuning tuning, const uint8_t *content, uint64_t size) {
    /* All that earlier streams listed is now too far back to be linked to. */
    matcher->origin += matcher->listed_end + RING;
    matcher->tuning = tuning;
    matcher->profile = &profiles[tuning.profile];
    matcher->bytes = content;
    matcher->size = size;
    matcher->first = matcher->position = matcher->listed_end = 0;
    matcher->floor = 1;
    matcher->shortest = matcher->profile->shortest;
    drop_prediction(matcher);
}

Token predict_token(Matcher *matcher) { return matcher->predicted = choose(matcher); }

void drop_prediction(Matcher *matcher) { matcher->planned = (Token){0}; }

/* libdeflate changes its shortest match as it goes, and mistakes show the new one. */
static void learn_shortest(Matcher *matcher, Token token) {
    const uint32_t predicted = matcher->predicted.length;
    if (token.length > 1) {
        matcher->shortest = (uint32_t)min_of(matcher->shortest, token.length);
    } else if (predicted < 9) {
        matcher->shortest = predicted + 1;
    }
}

void accept_token(Matcher *matcher, Token token) {
    const Profile *profile = matcher->profile;
    const uint64_t start = matcher->position, end = matcher->position += token.length;
    if (!are_same_tokens(token, matcher->predicted)) {
        drop_prediction(matcher);
        if (has_triples(profile)) {
            learn_shortest(matcher, token);
        }
    }
    if (token.length > profile->listed) {
        list_up_to(matcher, start + 1);
        unlist_down_to(matcher, start + 1);
        /* zlib-ng lists the last position of a long match too, except at its level 1. */
        matcher->listed_end = end - (profile->hash == GOLDEN && profile->listed > 1);
    }
    list_up_to(matcher, end);
}

void accept_empty_stored_block(Matcher *matcher) {
    if (matcher->tuning.forgets) {
        matcher->floor = matcher->position + 1;
        drop_prediction(matcher);
    }
}

uint32_t list_candidates(Matcher *matcher, Token candidates[MAX_CANDIDATES]) {
    const uint64_t position = matcher->position;
    list_up_to(matcher, position + 1);
    uint32_t count = 0;
    uint32_t step = has_hash(matcher, position) ? matcher->chains.links[position % RING] : 0;
    for (uint32_t distance = step, seen = 0;
         step && distance <= MAX_DISTANCE && seen < MAX_CANDIDATES; seen++) {
        const uint32_t length =
            common_length(content_at(matcher, position), distance, room_at(matcher, position));
        if (length >= MIN_MATCH) {
            candidates[count++] = match_of(length, distance);
        }
        distance += step = matcher->chains.links[(position - distance) % RING];
    }
    return count;
}
