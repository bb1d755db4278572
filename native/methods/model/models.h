/* A context knows the embedded models, and those that the caller added. */
#ifndef NLL_MODELS_H
#define NLL_MODELS_H

#include "format/context.h"
#include "json.h"
#include "nll_engine.h"

/* A role says what a network is for. */
typedef enum { ROLE_FAST, ROLE_WIDE, ROLE_STACK, ROLES } Role;

typedef struct Model {
    uint32_t hash;
    const char *name;
    Json arrays, spec;
    bool is_adaptive; /* It has a stack network, and its payloads start with a Style. */
    const uint8_t *weights;
    NllNetwork *networks[ROLES]; /* Each is made when a tile first needs it. */
    NllContext *context;
    struct Model *next;
    Arena arena;
} Model;

/* The Makefile writes these from nll_jax/weights. The last has no bytes. */
typedef struct {
    const uint8_t *bytes;
    size_t size;
} Embedded;
extern const Embedded embedded_models[];

/* context.c. These return NULL on error. */
Model *model_for(NllContext *context, const NllInfo *info, NllError *error);
Model *model_named(NllContext *context, const char *name, NllError *error);

/* model_file.c */
bool model_is_named(Bytes file, const char *name);
Model *read_model_file(Bytes file);
void free_model(Model *model);
/* Copies up to `room` values of an int8 or int16 array. Returns its length, or 0 if it is absent.
 */
size_t copy_array(const Model *model, const char *name, int16_t *out, size_t room);

/* networks.c. Returns NULL on error. */
const NllNetwork *network_for(Model *model, const NllSettings *settings, NllError *error);

/* sha256.c */
typedef struct {
    const void *bytes;
    size_t size;
} Piece;
/* Returns the first four bytes of the pieces' SHA-256. */
uint32_t sha256_first_word(const Piece *pieces, size_t count);

#endif
