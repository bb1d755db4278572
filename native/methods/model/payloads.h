/* Only here does the engine, or the caller's stand-in for it, code a tile.
 *
 * Codes and `missing` are (height, width, channels). A payload here has no Style field. */
#ifndef NLL_PAYLOADS_H
#define NLL_PAYLOADS_H

#include "methods/call.h"
#include "models.h"

enum { MAX_MODEL_EFFORT = 3 };

/* A recipe says how a tile's network learns. See docs/spec/bitstream.md, "Layout". */
typedef struct {
    uint8_t first_rate, last_rate, pull, replays, certainty;
} ModelRecipe;

/* Appends the payload, and leaves the reconstruction in `codes`. */
bool encode_payload(const NllSettings *settings, ModelRecipe recipe, const uint8_t *missing,
                    const Job *job, uint16_t *codes, Buffer *payload);
bool decode_payload(Bytes payload, const NllSettings *settings, const uint8_t *missing,
                    const Job *job, uint16_t *codes);

/* method.c */
extern const Method model_method;

/* search.c. Appends the smallest record that is found, at up to `wanted->effort`. */
bool write_best_record(const NllSettings *wanted, const uint8_t *missing, const Job *job,
                       uint16_t *codes, Buffer *record);

#endif
