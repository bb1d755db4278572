/* nlldec and nllenc use nothing of the library but its public header. */
#ifndef NLL_TOOLS_H
#define NLL_TOOLS_H

#include "nll.h"

#include <stdio.h>
#include <sys/stat.h>

typedef enum { UNNAMED, NPY, PNM, PAM, ORIGINAL } Format;

/* Each command defines these. */
extern const char program[], usage[];

/* input.c. `misuse` shows the usage, and exits with status 2. */
_Noreturn void misuse(const char *problem, const char *word);
uint64_t number_from(const char *word, uint64_t least);
uint64_t usable_cores(void);
NllContext *new_context(uint64_t threads);
/* It refuses an input that is the `output`, which may be NULL. */
FILE *open_input(const char *path, const char *output, struct stat *status);
uint8_t *read_all(FILE *stream, const char *path, size_t *size);

/* npy.c. Sets the type, shape and samples of `array` from the whole of a .npy file. `strides` must
 * last as long as the array. */
void read_npy(const uint8_t *bytes, size_t size, const char *path, NllArray *array,
              int64_t strides[NLL_MAX_AXES]);

/* output.c. A regular file is written beside its place, and takes that only when it is whole. */
void open_output(const char *path);
bool write_output(void *unused, const void *bytes, size_t size);
/* The output takes the mode and time of `source`, or without one is no more open than the input. */
void finish_output(mode_t input_mode, const NllSource *source);
/* Says why, removes what was written, and exits with status 1. */
_Noreturn void stop(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* samples.c. Writes `count` pages from `first` on. */
typedef struct {
    NllFile *file;
    const char *name;
    uint64_t first, count;
} Selection;
void write_samples(const Selection *selection, Format format);

#endif
