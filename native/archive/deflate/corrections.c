#include "corrections.h"

#include <string.h>

enum { NO_PLACE = 99, END_STEP = 4096 };

void code_stream_start(Corrector *corrector, Tuning tuning, const uint8_t *content, uint64_t size) {
    Coder *coder = &corrector->learned.coder;
    Contexts *contexts = &corrector->learned.contexts;
    Tuning *kept = &corrector->learned.tuning;
    if (code_flag(coder, &contexts->is_retuned, !are_same_tunings(tuning, *kept))) {
        Number *number = &contexts->tuning;
        kept->profile = (uint32_t)code_number(coder, number, 0, PROFILES - 1, tuning.profile);
        kept->hash_bits =
            MAX_HASH_BITS - (uint32_t)code_number(coder, number, 0, MAX_HASH_BITS - MIN_HASH_BITS,
                                                  MAX_HASH_BITS - tuning.hash_bits);
        kept->window_bits =
            MAX_WINDOW_BITS - (uint32_t)code_number(coder, number, 0,
                                                    MAX_WINDOW_BITS - MIN_WINDOW_BITS,
                                                    MAX_WINDOW_BITS - tuning.window_bits);
        kept->forgets = code_flag(coder, &contexts->forgets, tuning.forgets);
    }
    start_matcher(&corrector->matcher, *kept, content, size);
    corrector->tally = (Tally){0};
    corrector->block_tokens = 0;
    corrector->was_end_missed = corrector->was_missed = false;
}

/* Blocks tend to end after certain numbers of tokens. Returns the context of this one. */
static uint32_t place_of_end(const Corrector *corrector) {
    const uint64_t count = corrector->block_tokens;
    if (!count) {
        return corrector->was_end_missed;
    }
    if (count >= 127 && count <= MAX_STORED && !(count & (count + 1))) {
        return highest_bit((uint32_t)count) - 4;
    }
    return count % END_STEP ? NO_PLACE : 12 + (uint32_t)min_of(count / END_STEP - 1, 7);
}

static uint32_t class_of(const Matcher *matcher, Token predicted) {
    return predicted.length == 1 ? matcher->planned.length > 0
                                 : 2 + (uint32_t)min_of(highest_bit(predicted.length - 2U), 6);
}

/* Keeps the candidates whose length is within a range. */
static uint32_t keep_lengths(Token *candidates, uint32_t count, uint32_t low, uint32_t high) {
    uint32_t kept = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (candidates[i].length >= low && candidates[i].length <= high) {
            candidates[kept++] = candidates[i];
        }
    }
    return kept;
}

/* Returns the place of the candidate at this distance, or `count`. */
static uint32_t find_distance(const Token *candidates, uint32_t count, uint32_t distance) {
    uint32_t place = 0;
    while (place < count && candidates[place].distance != distance) {
        place++;
    }
    return place;
}

/* Codes one of the candidates, by its length's rank and then by its rank among those of that
 * length. */
static Token code_listed(Learned *learned, Token *candidates, uint32_t count, bool had_match,
                         Token match) {
    bool occurs[MAX_MATCH + 1] = {0};
    for (uint32_t i = 0; i < count; i++) {
        occurs[candidates[i].length] = true;
    }
    uint32_t lengths[MAX_CANDIDATES] = {0}, distinct = 0, rank = 0;
    for (uint32_t length = MAX_MATCH; length >= MIN_MATCH; length--) {
        rank = length == match.length ? distinct : rank;
        if (occurs[length]) {
            lengths[distinct++] = length;
        }
    }
    Coder *coder = &learned->coder;
    if (distinct > 1) {
        rank = (uint32_t)code_number(coder, &learned->contexts.length_rank[had_match], 0,
                                     distinct - 1, rank);
    }
    count = keep_lengths(candidates, count, lengths[rank], lengths[rank]);
    return candidates[count == 1 ? 0
                                 : code_number(coder, &learned->contexts.distance_rank[rank > 0], 0,
                                               count - 1,
                                               find_distance(candidates, count, match.distance))];
}

/* Codes a match that is the start of a candidate, or is none of them. */
static Token code_unlisted(Corrector *corrector, Token *candidates, uint32_t count, Token match) {
    Coder *coder = &corrector->learned.coder;
    Contexts *contexts = &corrector->learned.contexts;
    const uint64_t position = corrector->matcher.position;
    const uint64_t room = min_of(corrector->matcher.size - position, MAX_MATCH);
    match.length = (uint16_t)code_number(coder, &contexts->length, MIN_MATCH, room, match.length);
    count = keep_lengths(candidates, count, match.length + 1U, MAX_MATCH);
    uint64_t host = (find_distance(candidates, count, match.distance) + 1) % (count + 1);
    host = count ? code_number(coder, &contexts->host, 0, count, host) : 0;
    match.distance =
        host ? candidates[host - 1].distance
             : (uint16_t)code_number(coder, &contexts->distance[match.length > MIN_MATCH], 1,
                                     min_of(position, MAX_DISTANCE), match.distance);
    return match;
}

static Token code_match(Corrector *corrector, bool had_match, Token match) {
    Learned *learned = &corrector->learned;
    Token candidates[MAX_CANDIDATES];
    const uint32_t count = list_candidates(&corrector->matcher, candidates);
    const uint32_t place = find_distance(candidates, count, match.distance);
    const bool is_listed = place < count && candidates[place].length == match.length;
    Token found =
        count && !code_flag(&learned->coder, &learned->contexts.is_unlisted[had_match], !is_listed)
            ? code_listed(learned, candidates, count, had_match, match)
            : code_unlisted(corrector, candidates, count, match);
    found.is_spelled_out =
        found.length == MAX_MATCH &&
        code_flag(&learned->coder, &learned->contexts.is_spelled_out, match.is_spelled_out);
    return found;
}

static Token code_predicted(Corrector *corrector, Token token, uint32_t stored_left) {
    Learned *learned = &corrector->learned;
    Contexts *contexts = &learned->contexts;
    Matcher *matcher = &corrector->matcher;
    const Token predicted = predict_token(matcher);
    if (stored_left) {
        token = predicted;
        token.length = (uint16_t)min_of(token.length, stored_left);
        token = token.length < MIN_MATCH ? literal_here(matcher) : token;
    }
    const uint32_t class = class_of(matcher, predicted);
    Flag *miss =
        learned->wary_tokens ? &contexts->miss[corrector->was_missed][class] : &contexts->calm_miss;
    corrector->was_missed = code_flag(&learned->coder, miss, !are_same_tokens(token, predicted));
    if (!corrector->was_missed) {
        learned->wary_tokens -= learned->wary_tokens > 0;
        return predicted;
    }
    if (code_flag(&learned->coder, &contexts->is_end, !token.length)) {
        drop_prediction(matcher);
        corrector->was_end_missed = true;
        return (Token){0};
    }
    learned->wary_tokens = CALM_TOKENS;
    const bool had_match = predicted.length > 1;
    return !had_match || code_flag(&learned->coder, &contexts->is_match[class], token.length > 1)
               ? code_match(corrector, had_match, token)
               : literal_here(matcher);
}

Token code_token(Corrector *corrector, Token token, uint32_t stored_left) {
    Learned *learned = &corrector->learned;
    const uint32_t place = place_of_end(corrector);
    corrector->was_end_missed = false;
    if (corrector->matcher.position == corrector->matcher.size ||
        (place != NO_PLACE && code_flag(&learned->coder, &learned->contexts.ends[place],
                                        !token.length && !stored_left))) {
        return (Token){0};
    }
    token = code_predicted(corrector, token, stored_left);
    if (!token.length || learned->coder.error->code) {
        return (Token){0};
    }
    accept_token(&corrector->matcher, token);
    if (corrector->block_tokens++ < MAX_TALLIED) {
        count_token(&corrector->tally, token);
    }
    return token;
}

static uint16_t code_count(Learned *learned, uint32_t which, uint32_t low, uint32_t high,
                           uint16_t predicted, uint16_t count) {
    Contexts *contexts = &learned->contexts;
    return code_flag(&learned->coder, &contexts->is_other_count[which], count != predicted)
               ? (uint16_t)code_number(&learned->coder, &contexts->counts[which], low, high, count)
               : predicted;
}

static void code_lengths(Learned *learned, const uint8_t *predicted, uint32_t predicted_count,
                         uint8_t *lengths, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        const uint8_t guess = i < predicted_count ? predicted[i] : 0;
        Contexts *contexts = &learned->contexts;
        lengths[i] =
            code_flag(&learned->coder, &contexts->is_other_length[guess], lengths[i] != guess)
                ? (uint8_t)code_tree(&learned->coder, contexts->lengths[guess], 4, lengths[i])
                : guess;
    }
}

static void code_runs(Learned *learned, Codes *codes) {
    Coder *coder = &learned->coder;
    Contexts *contexts = &learned->contexts;
    codes->run_count = 0;
    for (uint32_t at = 0; at < (uint32_t)codes->literal_count + codes->distance_count;) {
        const Run guess = predict_run(codes, at);
        Run *run = &codes->runs[codes->run_count++];
        if (code_flag(coder, &contexts->is_other_run[guess.symbol],
                      run->symbol != guess.symbol || run->extra != guess.extra)) {
            /* A run that is no repeat can only be the length itself. */
            const uint32_t kind = code_tree(coder, contexts->runs[guess.symbol], 2,
                                            run->symbol < REPEAT ? 0 : run->symbol - 15U);
            run->symbol = kind ? (uint8_t)(15 + kind) : codes->lengths[at];
            run->extra =
                kind ? (uint8_t)code_number(coder, &contexts->run_extra, 0,
                                            (1U << run_extra_bits(run->symbol)) - 1, run->extra)
                     : 0;
        } else {
            *run = guess;
        }
        at += run_span(*run);
    }
}

static void code_codes(Learned *learned, const Codes *predicted, Codes *codes) {
    if (!code_flag(&learned->coder, &learned->contexts.are_other_codes,
                   memcmp(codes, predicted, sizeof *codes) != 0)) {
        *codes = *predicted;
        return;
    }
    codes->literal_count = code_count(learned, 0, 257, LITERAL_SYMBOLS, predicted->literal_count,
                                      codes->literal_count);
    codes->distance_count = code_count(learned, 1, 1, DISTANCE_SYMBOLS, predicted->distance_count,
                                       codes->distance_count);
    code_lengths(learned, predicted->lengths, predicted->literal_count, codes->lengths,
                 codes->literal_count);
    code_lengths(learned, predicted->lengths + predicted->literal_count, predicted->distance_count,
                 codes->lengths + codes->literal_count, codes->distance_count);
    code_runs(learned, codes);
    uint8_t guesses[RUN_SYMBOLS];
    predict_run_lengths(codes, guesses);
    for (uint32_t i = 0; i < RUN_SYMBOLS; i++) {
        codes->run_lengths[i] = (uint8_t)code_tree(
            &learned->coder, learned->contexts.run_lengths[guesses[i]], 3, codes->run_lengths[i]);
    }
    codes->run_length_count =
        code_count(learned, 2, 4, RUN_SYMBOLS, predict_run_length_count(codes->run_lengths),
                   codes->run_length_count);
}

void code_header(Corrector *corrector, Block *block) {
    Coder *coder = &corrector->learned.coder;
    Contexts *contexts = &corrector->learned.contexts;
    Block predicted;
    predict_block(&corrector->tally, &predicted);
    const bool is_at_end = corrector->matcher.position == corrector->matcher.size;
    block->is_last = is_at_end != code_flag(coder, &contexts->is_last_unexpected[is_at_end],
                                            block->is_last != is_at_end);
    const uint32_t guess = predicted.type;
    if (code_flag(coder, &contexts->is_other_type[!corrector->block_tokens][guess],
                  block->type != guess)) {
        const bool is_later =
            code_flag(coder, &contexts->is_later_type[guess], block->type == (guess + 2) % 3);
        block->type = (guess + 1 + is_later) % 3;
    } else {
        block->type = guess;
    }
    if (block->type == DYNAMIC_BLOCK) {
        code_codes(&corrector->learned, &predicted.codes, &block->codes);
    } else if (block->type == STORED_BLOCK) {
        block->padding = code_padding(corrector, block->padding);
    }
}

void end_block(Corrector *corrector, const Block *block) {
    if (block->type == STORED_BLOCK && !corrector->block_tokens) {
        accept_empty_stored_block(&corrector->matcher);
    }
    corrector->tally = (Tally){0};
    corrector->block_tokens = 0;
}

uint32_t code_padding(Corrector *corrector, uint32_t padding) {
    return (uint32_t)code_number(&corrector->learned.coder, &corrector->learned.contexts.padding, 0,
                                 127, padding);
}
