/* Writes the output file, or removes it and exits. */
#include "tools.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static FILE *stream;
static const char *target;
static char *volatile partial; /* It is NULL unless there is a file to remove. */

void stop(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    (void)fprintf(stderr, "%s: ", program);
    (void)vfprintf(stderr, format, arguments);
    (void)fputc('\n', stderr);
    va_end(arguments);
    if (partial) {
        unlink(partial);
    }
    exit(1);
}

static void check(bool has_worked) {
    if (!has_worked) {
        stop("%s: %s", target, strerror(errno));
    }
}

static void interrupt(int number) {
    if (partial) {
        unlink(partial);
    }
    _exit(128 + number);
}

void open_output(const char *path) {
    static const char pattern[] = ".nll-XXXXXX";
    struct stat status;
    target = path;
    if (strcmp(path, "-") == 0) {
        stream = stdout;
    } else if (stat(path, &status) == 0 && !S_ISREG(status.st_mode)) {
        stream = fopen(path, "wb");
    } else {
        const char *slash = strrchr(path, '/');
        const size_t folder = slash ? (size_t)(slash + 1 - path) : 0;
        char *name = malloc(folder + sizeof pattern);
        check(name);
        memcpy(name, path, folder);
        memcpy(name + folder, pattern, sizeof pattern);
        const int descriptor = mkstemp(name);
        check(descriptor >= 0);
        partial = name;
        (void)signal(SIGINT, interrupt);
        (void)signal(SIGTERM, interrupt);
        (void)signal(SIGXFSZ, SIG_IGN);
        stream = fdopen(descriptor, "wb");
    }
    check(stream);
}

bool write_output(void *unused, const void *bytes, size_t size) {
    (void)unused;
    check(fwrite(bytes, 1, size, stream) == size);
    return true;
}

void finish_output(mode_t input_mode, const NllSource *source) {
    check(fflush(stream) == 0);
    if (partial) {
        /* Some file systems keep neither modes nor times, and the bytes matter more. Set-user-ID
         * and the like are not a file's to grant. */
        const mode_t mask = umask(0);
        (void)fchmod(fileno(stream),
                     source ? source->mode & 0777 : (input_mode | 0600) & 0666 & ~mask);
        if (source) {
            const struct timespec time = {(time_t)source->seconds, (long)source->nanoseconds};
            (void)futimens(fileno(stream), (struct timespec[]){time, time});
        }
    }
    check(fclose(stream) == 0);
    check(!partial || rename(partial, target) == 0);
    char *name = partial;
    partial = NULL;
    free(name);
}
