/* nlldec IN OUT: decodes a .nll file without Python. */
#include "tools.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

const char program[] = "nlldec";
const char usage[] =
    "usage: nlldec [OPTIONS] IN.nll OUT    decode to .npy, .pbm, .pgm, .ppm, .pnm or .pam,\n"
    "                                      or restore a file made with --archive\n"
    "       nlldec --info IN.nll           show what the file holds\n"
    "IN and OUT may be - for standard input and output.\n"
    "\n"
    "  --format F         npy, pnm, pam or original, whatever OUT is called\n"
    "  --page N           only this page, counted from 0\n"
    "  --model FILE       the model that the file was written with, if it is your own\n"
    "  --threads N        the default is one for each core, up to 16\n"
    "  --max-pixels N, --max-samples N, --max-channels N, --max-pages N, --max-metadata-bytes N\n"
    "  --version, --help\n";

typedef struct {
    const char *in, *out, *model;
    Format format;
    bool wants_info, has_page;
    uint64_t page, threads;
    NllLimits limits;
} Options;

static Format format_named(const char *name) {
    static const struct {
        const char *name;
        Format format;
    } formats[] = {{"npy", NPY}, {"pbm", PNM}, {"pgm", PNM},
                   {"ppm", PNM}, {"pnm", PNM}, {"pam", PAM}};
    for (size_t i = 0; i < sizeof formats / sizeof *formats; i++) {
        if (strcasecmp(name, formats[i].name) == 0) {
            return formats[i].format;
        }
    }
    return UNNAMED;
}

static Options read_options(int count, char **words) {
    Options options = {.threads = usable_cores()};
    uint64_t *const numbers[] = {&options.threads,
                                 &options.limits.max_pixels,
                                 &options.limits.max_samples,
                                 &options.limits.max_channels,
                                 &options.limits.max_pages,
                                 &options.limits.max_metadata_bytes};
    static const struct option known[] = {{"threads", 1, NULL, 0},
                                          {"max-pixels", 1, NULL, 0},
                                          {"max-samples", 1, NULL, 0},
                                          {"max-channels", 1, NULL, 0},
                                          {"max-pages", 1, NULL, 0},
                                          {"max-metadata-bytes", 1, NULL, 0},
                                          {"format", 1, NULL, 'f'},
                                          {"page", 1, NULL, 'p'},
                                          {"model", 1, NULL, 'm'},
                                          {"info", 0, NULL, 'i'},
                                          {"version", 0, NULL, 'v'},
                                          {"help", 0, NULL, 'h'},
                                          {0}};
    opterr = 0;
    for (int letter = 0, index = 0;
         (letter = getopt_long(count, words, "h", known, &index)) != -1;) {
        if (letter == 0) {
            *numbers[index] = number_from(optarg, 1);
        } else if (letter == 'f') {
            options.format = strcmp(optarg, "original") == 0 ? ORIGINAL : format_named(optarg);
            if (options.format == UNNAMED) {
                misuse("there is no format ", optarg);
            }
        } else if (letter == 'p') {
            options.page = number_from(optarg, 0);
            options.has_page = true;
        } else if (letter == 'm') {
            options.model = optarg;
        } else if (letter == 'i') {
            options.wants_info = true;
        } else if (letter == 'v' || letter == 'h') {
            exit(fputs(letter == 'v' ? "nlldec " NLL_VERSION "\n" : usage, stdout) < 0);
        } else {
            misuse("an option is unknown, or lacks its value: ", words[optind - 1]);
        }
    }
    if (count - optind != (options.wants_info ? 1 : 2)) {
        misuse(options.wants_info ? "give one input" : "give an input and an output", "");
    }
    options.in = words[optind];
    options.out = words[optind + 1];
    return options;
}

static bool read_at(void *stream, uint64_t offset, void *buffer, size_t size) {
    return fseeko(stream, (off_t)offset, SEEK_SET) == 0 && fread(buffer, 1, size, stream) == size;
}

static void check(NllResult result, const char *path, const NllError *error) {
    if (result != NLL_SUCCESS) {
        stop("%s: %s%s", path, error->message,
             result == NLL_ERROR_MODEL ? "; give its file with --model" : "");
    }
}

static void add_model(NllContext *context, const char *path) {
    struct stat status;
    NllError error;
    size_t size = 0;
    FILE *stream = open_input(path, NULL, &status);
    uint8_t *bytes = read_all(stream, path, &size);
    check(nll_context_add_model(context, bytes, size, &error), path, &error);
    (void)fclose(stream);
    free(bytes);
}

static void print_info(const NllFile *file) {
    const NllInfo *info = nll_info(file);
    printf("format %" PRIu32 ", %" PRIu64 " bytes%s\n", info->format_version, info->file_bytes,
           !info->archived ? ""
           : info->pages   ? ", archived"
                           : ", archived whole");
    if (info->pages && !*info->model_name) {
        printf("no model, effort %" PRIu32 "\n", info->effort);
    } else if (info->pages) {
        printf("model %s (%08" PRIx32 "), effort %" PRIu32 "\n", info->model_name, info->model_hash,
               info->effort);
    }
    for (uint64_t number = 0; number < info->pages; number++) {
        const NllPage *page = nll_page(file, number);
        printf("page %" PRIu64 ": %s, %s", number, nll_type_name(page->type), page->axes);
        for (uint32_t axis = 0; axis < page->axis_count; axis++) {
            printf("%s%" PRIu64, axis ? " x " : " ", page->shape[axis]);
        }
        for (uint32_t i = 0; i < page->tau_count; i++) {
            printf("%s%.9g", i ? "," : ", tau ", page->taus[i]);
        }
        printf("\n");
    }
}

/* An archived file is restored, unless OUT asks for a format that its own name does not show. */
static Format choose_format(const Options *options, bool is_archived) {
    const char *dot = strrchr(options->out, '.');
    const Format asked = dot ? format_named(dot + 1) : UNNAMED;
    if (options->format != UNNAMED) {
        return options->format;
    }
    char ending[16];
    (void)snprintf(ending, sizeof ending, "%s.nll", asked ? dot : "");
    const size_t length = strlen(options->in), tail = strlen(ending);
    const bool is_own = length >= tail && strcasecmp(options->in + length - tail, ending) == 0;
    if (is_archived && !options->has_page && (!asked || is_own)) {
        return ORIGINAL;
    }
    if (!asked) {
        stop("%s: name the output .npy, .pbm, .pgm, .ppm, .pnm or .pam, or give --format",
             options->out);
    }
    return asked;
}

static void decode(NllFile *file, const Options *options, mode_t input_mode) {
    const NllInfo *info = nll_info(file);
    const Format format = choose_format(options, info->archived);
    NllError error;
    if (format == ORIGINAL) {
        NllSource source;
        open_output(options->out);
        check(nll_restore(file, write_output, NULL, &source, &error), options->in, &error);
        if (source.kind != NLL_SOURCE_FILE) {
            stop("%s: restoring a link or a folder is not supported; use nll decode", options->in);
        }
        finish_output(input_mode, &source);
        return;
    }
    if (!info->pages) {
        stop("%s: it was stored whole and has no samples; give --format original", options->in);
    }
    /* An empty region checks the page's number. One page may come from a file damaged elsewhere. */
    check(options->has_page
              ? nll_decode_page(file, options->page, &(NllRegion){{0}, {0}}, NULL, 0, &error)
              : nll_check(file, &error),
          options->in, &error);
    open_output(options->out);
    write_samples(
        &(Selection){file, options->in, options->page, options->has_page ? 1 : info->pages},
        format);
    finish_output(input_mode, NULL);
    if (info->archived) {
        (void)fprintf(stderr,
                      "nlldec: %s: these are the stored samples, without any palette or scale that "
                      "its header has\n",
                      options->in);
    }
}

int main(int count, char **words) {
    const Options options = read_options(count, words);
    NllContext *context = new_context(options.threads);
    if (options.model) {
        add_model(context, options.model);
    }
    struct stat in;
    FILE *stream = open_input(options.in, options.out, &in);
    NllFile *file = NULL;
    NllError error;
    size_t size = 0;
    uint8_t *bytes = S_ISREG(in.st_mode) ? NULL : read_all(stream, options.in, &size);
    check(bytes ? nll_open_memory(context, bytes, size, &options.limits, &file, &error)
                : nll_open(context, read_at, stream, (uint64_t)in.st_size, &options.limits, &file,
                           &error),
          options.in, &error);
    if (options.out) {
        decode(file, &options, bytes ? 0666 : in.st_mode);
    } else {
        print_info(file);
    }
    nll_close(file);
    nll_context_free(context);
    free(bytes);
    return !options.out && fflush(stdout) != 0;
}
