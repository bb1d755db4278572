/* Records what it takes to rebuild deflate streams from their content, and rebuilds them.
 *
 * Any number of streams share one coder, and learn from those before them, so that each of many
 * small ones costs a few bits. Neither side's memory grows with a stream's length, apart from the
 * recipe itself.
 */
#ifndef NLL_DEFLATE_STREAMS_H
#define NLL_DEFLATE_STREAMS_H

#include "corrections.h"
#include "emitter.h"

/* This has about 1.4 MB, starts as zeros, and either records or rebuilds. */
typedef struct {
    Corrector corrector;
    /* The recipe may have, or `emitter.out` may hold, at most this many bytes. */
    uint64_t most_bytes;

    /* Only recording uses these. */
    Learned before;
    uint64_t recorded_bytes, next_search;

    /* Only rebuilding uses these. */
    Emitter emitter;
    Buffer tokens;
    Block block;
    bool is_finished;
} Streams;

/* `out` is where a reading coder's streams go. */
void start_streams(Streams *streams, Coder coder, Buffer *out, uint64_t most_bytes);
void free_streams(Streams *streams);

/* Takes the stream at the start of `packed`, which holds `content`. A recipe that outgrows
 * `most_bytes` is NLL_ERROR_LIMIT. */
void record_stream(Streams *streams, Bytes *packed, const uint8_t *content, uint64_t size);

/* Starts on the next stream, whose content has `size` bytes. */
void start_rebuilding(Streams *streams, uint64_t size);
/* Goes as far as it can with the content from `first` up to `end`, which it finishes if that is all
 * the rest. Returns the `first` of the next call: what comes before is no longer needed. */
uint64_t rebuild_from(Streams *streams, const uint8_t *content, uint64_t first, uint64_t end);

#endif
