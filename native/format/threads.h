/* This is all that libnll needs of threads, on POSIX and on Windows. */
#ifndef NLL_THREADS_H
#define NLL_THREADS_H

#include <stdbool.h>
#include <stddef.h>

#if defined(_WIN32)
typedef struct {
    void *state; /* It is an SRWLOCK. */
} Lock;
#else
#include <pthread.h>
typedef pthread_mutex_t Lock;
#endif

enum { MAX_THREADS = 256 };

bool start_lock(Lock *lock);
void end_lock(Lock *lock);
void acquire_lock(Lock *lock);
void release_lock(Lock *lock);

/* Runs `work` on up to `threads` threads at once, this one included, and waits for them all. The
 * system may give fewer, so each call of `work` must take whatever is left to do. */
void run_together(size_t threads, void work(void *), void *argument);

/* These count seconds since some moment: those on the clock, and those for which this thread had a
 * core. Where the system cannot measure both, they stay 0. */
typedef struct {
    double clock, running;
} Times;
Times times_now(void);
/* Sleeps for about a millisecond. */
void sleep_a_millisecond(void);

#endif
