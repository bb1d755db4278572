/* Reads what the commands take in: their arguments, their input file and the machine's cores. */
#include "tools.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

_Noreturn void misuse(const char *problem, const char *word) {
    (void)fprintf(stderr, "%s: %s%s\n%s", program, problem, word, usage);
    exit(2);
}

uint64_t number_from(const char *word, uint64_t least) {
    char *end = NULL;
    errno = 0;
    const uint64_t number = strtoull(word, &end, 10);
    if (*word < '0' || *word > '9' || *end || errno || number < least) {
        misuse(least ? "expected a whole number above 0, not " : "expected a whole number, not ",
               word);
    }
    return number;
}

uint64_t usable_cores(void) {
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
#if defined(__linux__)
    cpu_set_t allowed;
    cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : cores;
#endif
    return cores < 1 ? 1 : cores > 16 ? 16 : (uint64_t)cores;
}

FILE *open_input(const char *path, const char *output, struct stat *status) {
    FILE *stream = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    if (!stream || fstat(fileno(stream), status) != 0) {
        stop("%s: %s", path, strerror(errno));
    }
    struct stat out;
    if (output && stat(output, &out) == 0 && out.st_dev == status->st_dev &&
        out.st_ino == status->st_ino) {
        stop("%s: the output is the input", output);
    }
    return stream;
}

uint8_t *read_all(FILE *stream, const char *path, size_t *size) {
    uint8_t *bytes = NULL;
    *size = 0;
    for (size_t room = 1 << 16; !feof(stream); room *= 2) {
        bytes = realloc(bytes, room); /* NOLINT(*realloc-usage): a failure ends the program. */
        *size += bytes ? fread(bytes + *size, 1, room - *size, stream) : 0;
        if (!bytes || ferror(stream)) {
            stop("%s: %s", path, strerror(errno));
        }
    }
    return bytes;
}

NllContext *new_context(uint64_t threads) {
    NllContext *context = nll_context_new(threads > 256 ? 256 : (uint32_t)threads);
    if (!context) {
        stop("out of memory");
    }
    return context;
}
