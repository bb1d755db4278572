/* libnll writes .nll files of format 3, and reads formats 1 to 3. docs/reference/libnll.md has
 * examples.
 *
 * There is no global state. A context may serve any number of files and threads at once, and must
 * outlive them. A file belongs to one thread at a time.
 *
 * A call returns the right samples or an error; after an error, what it wrote to `out` means
 * nothing, and the file can still be used. Every `error` may be NULL.
 */
#ifndef NLL_H
#define NLL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(_WIN32) && defined(NLL_EXPORT)
#define NLL_PUBLIC __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define NLL_PUBLIC __attribute__((visibility("default")))
#else
#define NLL_PUBLIC
#endif

#define NLL_VERSION "3.0.0"
#define NLL_MAX_AXES 8
#define NLL_MAX_KEPT 8

typedef enum {
    NLL_SUCCESS,
    NLL_ERROR_FORMAT,      /* It is no .nll or model file, or is from a newer version. */
    NLL_ERROR_DAMAGED,     /* It is truncated or malformed, or a checksum does not match. */
    NLL_ERROR_UNSUPPORTED, /* It is sound, but needs the Python package or an `NllUnpack`. */
    NLL_ERROR_MODEL,       /* Its model is neither embedded nor added. */
    NLL_ERROR_LIMIT,       /* It is past one of the `NllLimits`. */
    NLL_ERROR_MEMORY,      /* An allocation failed. */
    NLL_ERROR_CALLBACK,    /* A callback returned false. */
    NLL_ERROR_ARGUMENT,    /* A page or region is outside the file, `out` is too small, the file to
                              restore is no archive, or an array or option to encode is wrong. */
    NLL_ERROR_BOUND        /* The encoder's check found a sample past its bound. That is a fault in
                              libnll, or in how it was compiled. */
} NllResult;

typedef struct {
    NllResult code;
    char message[252]; /* One line that names the cause. */
} NllError;

/* A few bytes can describe a huge flat image, so a header is held to these before any sample is
 * allocated. A field of 0 takes the default. */
typedef struct {
    /* 2^32 by default. Pixels are samples over channels, in all pages. */
    uint64_t max_pixels;
    uint64_t max_samples;        /* 2^34 by default, in all pages. */
    uint64_t max_channels;       /* 16,384 by default. */
    uint64_t max_pages;          /* 131,072 by default. */
    uint64_t max_metadata_bytes; /* 256 MiB by default, uncompressed, plus 64 bytes an entry. */
} NllLimits;

/* A bool is one byte, 0 or 1. A float16 is its 16 bits. */
typedef enum {
    NLL_BOOL,
    NLL_UINT8,
    NLL_INT8,
    NLL_UINT16,
    NLL_INT16,
    NLL_UINT32,
    NLL_INT32,
    NLL_UINT64,
    NLL_INT64,
    NLL_FLOAT16,
    NLL_FLOAT32,
    NLL_FLOAT64
} NllType;

typedef struct {
    uint64_t file_bytes; /* The header says that the file has this length. */
    uint64_t pages;      /* There are none if an archived file was stored whole. */
    /* The name is printable UTF-8, and only a hint. It is empty at effort 0, which has no model. */
    const char *model_name;
    /* This is the first 4 bytes of the model's digest, the first one highest. */
    uint32_t model_hash;
    uint32_t format_version;
    uint32_t effort;
    bool layered;  /* If this is set, decoding gives NLL_ERROR_UNSUPPORTED. */
    bool archived; /* If this is set, `nll_restore` gives the file that this one was made from. */
} NllInfo;

typedef struct {
    uint64_t shape[NLL_MAX_AXES];
    uint64_t bytes;                 /* All the samples take this many bytes. */
    uint8_t nodata[8];              /* This is one sample, if `has_nodata`. */
    const double *taus;             /* No error is larger. There is one, or one for each channel. */
    const uint64_t *exact_channels; /* These have no error, whatever `taus` says. */
    uint32_t tau_count, exact_count;
    NllType type;
    uint32_t sample_bytes;
    uint32_t axis_count;
    char axes[NLL_MAX_AXES + 1]; /* Y and X are the plane, C is channels, others count slices. */
    bool has_nodata;
    /* The encoder's array was big-endian. Decoded samples are little-endian all the same. */
    bool big_endian;
    bool stable; /* Coding the decoded samples again, in the same way, changes none. */
    /* Unless this is 0, no error is above this share of the sample's own size, or above its entry
     * of `pointwise_taus` where that is looser. `taus` holds all the same. */
    double pointwise;
    const double *pointwise_taus; /* There are as many as `taus`, or NULL if `pointwise` is 0. */
} NllPage;

/* A region is a box of a page's samples. Entries past the page's axes are ignored. */
typedef struct {
    uint64_t start[NLL_MAX_AXES], shape[NLL_MAX_AXES];
} NllRegion;

/* This describes the file that an archive was made from. */
typedef struct {
    int64_t seconds; /* It was last changed this long after 1970. */
    uint32_t nanoseconds;
    uint32_t mode; /* These are its POSIX permission bits. */
    enum { NLL_SOURCE_FILE, NLL_SOURCE_LINK, NLL_SOURCE_FOLDER } kind;
} NllSource;

typedef struct NllContext NllContext;
typedef struct NllFile NllFile;

/* Callbacks return true to go on. `NllRead` must fill `buffer`; it may be called from any of the
 * context's threads, but for one file never twice at once. */
typedef bool NllRead(void *user, uint64_t offset, void *buffer, size_t size);
typedef bool NllWrite(void *user, const void *bytes, size_t size);
/* `name` is UTF-8, and has no terminator. Both it and `value` last only for the call. */
typedef bool NllVisit(void *user, uint64_t page, const char *name, size_t name_size,
                      const void *value, size_t value_size);

/* Formats 1 and 2, and an archive's skeleton, may hold these compressed streams. */
typedef enum {
    /* It is raw. Its dictionary is as long as `out`, held between 4 KiB and 4 MiB. */
    NLL_LZMA2,
    NLL_ZSTANDARD, /* It consists of frames of RFC 8878. */
    NLL_WEBP       /* It is a whole VP8L bitstream with no RIFF around it, and gives RGBA. */
} NllPacking;
/* A decompressor must use all of `packed` and fill all of `out`, or else give NLL_ERROR_DAMAGED,
 * NLL_ERROR_MEMORY or NLL_ERROR_UNSUPPORTED. It may be called from several threads at once. */
typedef NllResult NllUnpack(void *user, NllPacking packing, const void *packed, size_t packed_size,
                            void *out, size_t size);

/* A context keeps the models that files have needed. A call works on up to `threads` threads, its
 * own included; with 1 it starts none. The result is NULL if memory ran out. */
NLL_PUBLIC NllContext *nll_context_new(uint32_t threads);
/* Adds a predictive model, from a file that `nll export` wrote. The bytes are copied. */
NLL_PUBLIC NllResult nll_context_add_model(NllContext *context, const void *data, size_t size,
                                           NllError *error);
/* Replaces the decompressors, which in a build without their libraries are absent. The samples of
 * format 3 need none. Call it before the context is used. */
NLL_PUBLIC void nll_context_set_unpack(NllContext *context, NllUnpack *unpack, void *user);
NLL_PUBLIC void nll_context_free(NllContext *context);

/* These read and check the header alone, so the start of a file is enough. `data` or `user` must
 * outlive the file. `limits` may be NULL. */
NLL_PUBLIC NllResult nll_open_memory(NllContext *context, const void *data, size_t size,
                                     const NllLimits *limits, NllFile **file, NllError *error);
NLL_PUBLIC NllResult nll_open(NllContext *context, NllRead *read, void *user, uint64_t size,
                              const NllLimits *limits, NllFile **file, NllError *error);
NLL_PUBLIC void nll_close(NllFile *file);

/* Both last as long as the file. Pages count from 0, and one past the last gives NULL. */
NLL_PUBLIC const NllInfo *nll_info(const NllFile *file);
NLL_PUBLIC const NllPage *nll_page(const NllFile *file, uint64_t page);

/* Checks the file's length, its sections and the checksum of every stored byte. It needs no model
 * and decodes no sample. */
NLL_PUBLIC NllResult nll_check(NllFile *file, NllError *error);

/* Decodes every page, one after the other, each in row-major order, and checks the whole file. */
NLL_PUBLIC NllResult nll_decode(NllFile *file, void *out, size_t size, NllError *error);

/* Decodes a region of a page, or all of the page if `region` is NULL. Only the tiles that it
 * touches are read and checked, so it works on the sound part of a damaged file. The file keeps up
 * to 64 MiB of tiles that were only partly used, for the next slice or page. */
NLL_PUBLIC NllResult nll_decode_page(NllFile *file, uint64_t page, const NllRegion *region,
                                     void *out, size_t size, NllError *error);

/* Finds the largest region that is decoded together with the sample at `point`. */
NLL_PUBLIC NllResult nll_tile_at(const NllFile *file, uint64_t page, const uint64_t *point,
                                 NllRegion *tile, NllError *error);

/* Visits every page's named byte strings, which docs/reference/files.md lists. */
NLL_PUBLIC NllResult nll_metadata(NllFile *file, NllVisit *visit, void *user, NllError *error);

/* Writes the bytes of the file that was archived, or a link's target, and checks the whole file.
 * Their checksum comes last, so keep what was written only on success. A compressed source is
 * restored only if its archive has a recipe for its very bytes, as most .gz, PNG and deflated TIFF
 * files do at tau 0. Any other is NLL_ERROR_UNSUPPORTED, though its pages decode. `source` may be
 * NULL, and is filled before the first write. */
NLL_PUBLIC NllResult nll_restore(NllFile *file, NllWrite *write, void *user, NllSource *source,
                                 NllError *error);

/* Fills `out` with a region's samples in row-major order. A region may be asked for more than once.
 */
typedef bool NllFetch(void *user, const NllRegion *region, void *out, size_t size);
/* This callback is told the number of samples in each tile that is done. */
typedef bool NllProgress(void *user, uint64_t samples);

/* An entry is a named byte string. `name` is UTF-8, and needs no terminator. */
typedef struct {
    const char *name;
    size_t name_size;
    const void *value;
    size_t value_size;
} NllEntry;

/* Stable samples lie on a fixed grid, so decoding and coding again never adds to their error. */
typedef enum { NLL_STABLE_IF_FLOAT, NLL_STABLE, NLL_NOT_STABLE } NllStability;

/* This describes an array to encode, and how far its samples may move. Start from zeros: only the
 * type, the shape, and `samples` or `fetch` must be set, and the array is then coded losslessly.
 * NaN and the infinities always come back bit for bit, and so does a bool, as 0 or 1. */
typedef struct {
    uint64_t shape[NLL_MAX_AXES];
    uint64_t tile_shape[NLL_MAX_AXES]; /* With zeros, the encoder chooses. */
    NllType type;
    uint32_t axis_count;
    const char *axes; /* They are as in `NllPage`. With NULL, a short trial chooses. */

    const void *samples; /* This points at the first sample. Samples need no alignment. */
    /* These count the bytes from a sample to the next along each axis. NULL means row-major. */
    const int64_t *strides;
    NllFetch *fetch; /* It is used if `samples` is NULL. */
    void *user;

    /* These are the largest errors: none for 0, one, or one for each channel. */
    const double *taus;
    const uint64_t *exact_channels;
    uint32_t tau_count, exact_count;
    /* Unless this is 0, it is the largest error of floats as a share of each sample's own size,
     * below 1. Where a tau is looser, that holds. Zeros are exact, and no sample takes the other
     * sign. */
    double pointwise;

    /* Samples that have one of these values keep it, and no other takes it. They are little-endian.
     * The file records the no-data value, but not the others. */
    const void *nodata; /* It is NULL, or one sample. */
    const void *kept;   /* There are up to NLL_MAX_KEPT samples. */
    uint32_t kept_count;

    NllStability stability;
    bool relative; /* `taus` are shares of the range of the samples that are finite and not kept. */
    /* The least and the greatest of those samples stay exact, and all others stay strictly between
     * them. Integers are split by their top bit, and each half is treated so. That protects a fill
     * value at either end without knowing it, whether the bits are read as signed or as unsigned.
     */
    bool keep_ends;
    bool big_endian; /* It applies to `samples`, and to what `fetch` gives. */

    const NllEntry *metadata; /* Their names differ. */
    size_t metadata_count;
} NllArray;

/* Callbacks may be called from any of the context's threads, but never two at once. */
typedef struct {
    uint32_t effort;   /* 0 has no network. 1 is the usual one; 2 and 3 are smaller and slower. */
    const char *model; /* It names an added or embedded model. NULL means "adaptive". */
    const NllLimits *limits; /* It may be NULL. No file is written that a reader would refuse. */
    NllProgress *progress;   /* It may be NULL. */
    /* Unless this is NULL, it takes the tiles' bytes in order as they are done, so that memory
     * stays flat. The result then holds only the start of the file, which lists the tiles and goes
     * before them. */
    NllWrite *write_tiles;
    void *user;
} NllOptions;

typedef struct {
    uint8_t *bytes; /* Pass them to `nll_free`. They are NULL after an error. */
    size_t size;
} NllEncoded;

/* Writes a file of format 3 with a page for each array. Every sample is checked against its bound
 * before its tile's bytes leave. The bytes depend on neither the machine nor the threads. `options`
 * may be NULL, for effort 1. */
NLL_PUBLIC NllResult nll_encode(NllContext *context, const NllArray *arrays, size_t count,
                                const NllOptions *options, NllEncoded *encoded, NllError *error);
NLL_PUBLIC void nll_free(void *bytes);

/* Returns NumPy's name, such as "float32", or NULL if there is no such type. */
NLL_PUBLIC const char *nll_type_name(NllType type);

#ifdef __cplusplus
}
#endif
#endif
