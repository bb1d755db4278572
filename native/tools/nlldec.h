/* nlldec uses nothing of the library but its public header. */
#ifndef NLLDEC_H
#define NLLDEC_H

#include "nll.h"

#include <stdio.h>
#include <sys/types.h>

typedef enum { UNNAMED, NPY, PNM, PAM, ORIGINAL } Format;

/* output.c. A regular file is written beside its place, and takes that only when it is whole. */
void open_output(const char *path);
bool write_output(void *unused, const void *bytes, size_t size);
/* It takes the mode and time of `source`, or without one is no more open than the input. */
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
