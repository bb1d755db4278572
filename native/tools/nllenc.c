/* nllenc IN.npy OUT.nll: encodes an array without Python. */
#include "tools.h"

#include <ctype.h>
#include <getopt.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

const char program[] = "nllenc";
const char usage[] =
    "usage: nllenc [OPTIONS] IN.npy OUT.nll\n"
    "IN and OUT may be - for standard input and output.\n"
    "\n"
    "  --tau T            the largest error, or T,T,... for each channel; the default is 0\n"
    "  --relative         T is a share of the range of the finite samples\n"
    "  --pointwise SHARE  no float moves by more than this share of its size, or by T if looser\n"
    "  --effort N         0 has no network; 1 is the default; 2 and 3 are smaller and slower\n"
    "  --axes A           a letter an axis, as in TYX: Y and X are the plane, and C is channels\n"
    "  --stable, --no-stable   whether coding the decoded array again must change nothing;\n"
    "                     the default is yes for floats\n"
    "  --threads N        the default is one for each core, up to 16\n"
    "  --version, --help\n";

typedef struct {
    const char *in, *out;
    uint64_t threads;
    NllArray array;
    NllOptions options;
} Request;

/* Reads a number up to a comma or the word's end, and moves `rest` past that. */
static double bound_from(const char **rest, const char *word) {
    char *end = NULL;
    const double bound = strtod(*rest, &end);
    if (end == *rest || (*end && (*end != ',' || !end[1])) || !isfinite(bound) || bound < 0) {
        misuse("expected a number from 0 up, not ", word);
    }
    *rest = end + (*end == ',');
    return bound;
}

static void read_taus(const char *word, NllArray *array) {
    double *taus = realloc((void *)array->taus, (strlen(word) / 2 + 1) * sizeof *taus);
    if (!taus) {
        stop("out of memory");
    }
    array->taus = taus;
    array->tau_count = 0;
    const char *rest = word;
    do {
        taus[array->tau_count++] = bound_from(&rest, word);
    } while (*rest);
}

static void read_option(int letter, char *word, Request *request) {
    NllArray *array = &request->array;
    const char *rest = word;
    if (letter == 't') {
        read_taus(word, array);
    } else if (letter == 'p') {
        array->pointwise = bound_from(&rest, word);
        if (*rest) {
            misuse("expected one share, not ", word);
        }
    } else if (letter == 'r') {
        array->relative = true;
    } else if (letter == 's' || letter == 'n') {
        array->stability = letter == 's' ? NLL_STABLE : NLL_NOT_STABLE;
    } else if (letter == 'e') {
        const uint64_t effort = number_from(word, 0);
        if (effort > 3) {
            misuse("the effort must be from 0 to 3, not ", word);
        }
        request->options.effort = (uint32_t)effort;
    } else if (letter == 'a') {
        array->axes = word;
        for (; *word; word++) {
            *word = (char)toupper((unsigned char)*word);
        }
    } else if (letter == 'j') {
        request->threads = number_from(word, 1);
    } else {
        exit(fputs(letter == 'v' ? "nllenc " NLL_VERSION "\n" : usage, stdout) < 0);
    }
}

static Request read_request(int count, char **words) {
    static const struct option known[] = {{"tau", 1, NULL, 't'},
                                          {"relative", 0, NULL, 'r'},
                                          {"pointwise", 1, NULL, 'p'},
                                          {"effort", 1, NULL, 'e'},
                                          {"axes", 1, NULL, 'a'},
                                          {"stable", 0, NULL, 's'},
                                          {"threads", 1, NULL, 'j'},
                                          {"no-stable", 0, NULL, 'n'},
                                          {"version", 0, NULL, 'v'},
                                          {"help", 0, NULL, 'h'},
                                          {0}};
    Request request = {.threads = usable_cores(), .options.effort = 1};
    opterr = 0;
    for (int letter = 0; (letter = getopt_long(count, words, "h", known, NULL)) != -1;) {
        if (letter == '?') {
            misuse("an option is unknown, or lacks its value: ", words[optind - 1]);
        }
        read_option(letter, optarg, &request);
    }
    if (count - optind != 2) {
        misuse("give an input and an output", "");
    }
    request.in = words[optind];
    request.out = words[optind + 1];
    return request;
}

int main(int count, char **words) {
    Request request = read_request(count, words);
    struct stat in;
    FILE *stream = open_input(request.in, request.out, &in);
    size_t size = (size_t)in.st_size;
    /* A mapped file need not fit in memory. */
    const void *mapped = S_ISREG(in.st_mode) && ftello(stream) == 0
                             ? mmap(NULL, size, PROT_READ, MAP_PRIVATE, fileno(stream), 0)
                             : MAP_FAILED;
    uint8_t *copy = mapped == MAP_FAILED ? read_all(stream, request.in, &size) : NULL;
    int64_t strides[NLL_MAX_AXES];
    read_npy(copy ? copy : mapped, size, request.in, &request.array, strides);

    open_output(request.out);
    NllContext *context = new_context(request.threads);
    NllEncoded encoded;
    NllError error;
    if (nll_encode(context, &request.array, 1, &request.options, &encoded, &error) != NLL_SUCCESS) {
        stop("%s: %s", request.in, error.message);
    }
    write_output(NULL, encoded.bytes, encoded.size);
    finish_output(S_ISREG(in.st_mode) ? in.st_mode : 0666, NULL);
    nll_free(encoded.bytes);
    nll_context_free(context);
    free((void *)request.array.taus);
    free(copy);
    return 0;
}
