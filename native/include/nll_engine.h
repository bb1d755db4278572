/* Codes one tile with a context network, to the same bytes as the JAX engine.
 *
 * docs/spec/bitstream.md defines every value. There is no global state: a network may serve any
 * number of tiles at once, and a tile belongs to one thread, but for `nll_tile_assist`.
 */
#ifndef NLL_ENGINE_H
#define NLL_ENGINE_H

#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32)
#define NLL_API __declspec(dllexport)
#elif defined(__GNUC__)
#define NLL_API __attribute__((visibility("default")))
#else
#define NLL_API
#endif

/* This changes whenever a declaration here or in nll_binding.h does, so that a binding can refuse a
 * stale library. */
#define NLL_INTERFACE 4

typedef enum {
    NLL_OK,
    NLL_UNFINISHED,    /* `nll_tile_run` has more to do. */
    NLL_NO_MEMORY,     /* An allocation failed. */
    NLL_BAD_ARGUMENT,  /* A size, setting or sample is out of range. */
    NLL_BAD_MODEL,     /* A network's sizes, or its weights' number or range, are wrong. */
    NLL_NO_KERNEL,     /* This build or this processor lacks the kernel that was named. */
    NLL_BAD_LANES,     /* The payload's number of lanes is missing or out of range. */
    NLL_BAD_REPLAYS,   /* The payload asks for more replays than its effort allows. */
    NLL_BAD_CERTAINTY, /* The payload's certainty is out of range. */
    NLL_BAD_LENGTHS,   /* The lengths of the payload's streams are malformed or do not fit. */
    NLL_BAD_STYLE      /* The style does not suit the network, the effort or the tile. */
} NllStatus;

/* These are a network's fields in a model file's description. A stack network has 0 for the first
 * two. */
typedef struct {
    int32_t neighbours, errors, width, depth, head_width, head_depth, components;
} NllSizes;

/* These are the bits of an adaptive model's Style field. The caller reads that field, since it
 * picks the network. */
enum { NLL_STACK = 1, NLL_LIGHT_LEARNING = 2, NLL_COLOUR_MEMORY = 4 };

typedef struct {
    int32_t height, width, channels; /* The height and the width are at most 2048. */
    int32_t max_value;               /* It is from 1 to 65535. */
    int32_t tau;                     /* It is from 0 to max_value. */
    int32_t effort;                  /* It is from 1 to 3. */
    int32_t style;                   /* It is 0 for a model with no stack network. */
} NllSettings;

typedef struct NllNetwork NllNetwork;
typedef struct NllTile NllTile;

NLL_API int32_t nll_interface(void);
NLL_API const char *nll_status_text(NllStatus status);

/* Names the kernels that run on this processor, fastest first. Returns NULL after the last. */
NLL_API const char *nll_kernel_name(int32_t index);

/* `weights` holds the taps, then for each layer its kernel, its `earlier` kernel if it has one, and
 * its bias, each row-major. The layers are the trunk's, then each slot's head and output. A stack
 * network has no taps and one slot. They are copied. */
NLL_API NllStatus nll_network_new(const NllSizes *sizes, const int16_t *weights, size_t count,
                                  const char *kernel, NllNetwork **network);
NLL_API void nll_network_free(NllNetwork *network);

/* `samples` is (height, width, channels). It receives the reconstruction, and like `network` must
 * outlive the tile. So must `missing`, which is NULL, or of that shape and non-zero at the samples
 * that are not coded. The encoder's `head` is the payload's Lanes and Recipe fields. */
NLL_API NllStatus nll_encoder_new(const NllNetwork *network, const NllSettings *settings,
                                  const uint8_t *head, size_t size, uint16_t *samples,
                                  const uint8_t *missing, NllTile **tile);
/* Damaged streams give wrong samples within 0..max_value: the caller checks them. */
NLL_API NllStatus nll_decoder_new(const NllNetwork *network, const NllSettings *settings,
                                  const uint8_t *payload, size_t size, uint16_t *samples,
                                  const uint8_t *missing, NllTile **tile);

/* Codes fronts until about `work` multiply-adds are spent, and at least one. */
NLL_API NllStatus nll_tile_run(NllTile *tile, int64_t work);

/* Lends the calling thread to `nll_tile_run` on another. It returns after some milliseconds, and
 * changes no result. */
NLL_API void nll_tile_assist(NllTile *tile);

/* Gives the payload of a finished encoder. It lives as long as the tile. */
NLL_API NllStatus nll_tile_payload(NllTile *tile, const uint8_t **payload, size_t *size);
NLL_API void nll_tile_free(NllTile *tile);

#endif
