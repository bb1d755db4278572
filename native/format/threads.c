#if !defined(_WIN32) && !defined(_POSIX_C_SOURCE)
#define _POSIX_C_SOURCE 200809L // NOLINT: the name is the standard's.
#endif
#include "threads.h"

typedef struct {
    void (*work)(void *);
    void *argument;
} Work;

/* A callback may run an interpreter on these threads, and some systems' default is 128 KiB. */
enum { STACK_BYTES = 8 << 20 };

#if defined(_WIN32)

#include <windows.h>

bool start_lock(Lock *lock) {
    InitializeSRWLock((SRWLOCK *)lock);
    return true;
}
void end_lock(Lock *lock) { (void)lock; }
void acquire_lock(Lock *lock) { AcquireSRWLockExclusive((SRWLOCK *)lock); }
void release_lock(Lock *lock) { ReleaseSRWLockExclusive((SRWLOCK *)lock); }

typedef HANDLE Thread;

static DWORD WINAPI enter(void *work) {
    ((Work *)work)->work(((Work *)work)->argument);
    return 0;
}

static bool start_thread(Thread *thread, Work *work) {
    *thread = CreateThread(NULL, STACK_BYTES, enter, work, STACK_SIZE_PARAM_IS_A_RESERVATION, NULL);
    return *thread;
}

static void join_thread(Thread thread) {
    WaitForSingleObject(thread, INFINITE);
    CloseHandle(thread);
}

#else

bool start_lock(Lock *lock) { return pthread_mutex_init(lock, NULL) == 0; }
void end_lock(Lock *lock) { pthread_mutex_destroy(lock); }
void acquire_lock(Lock *lock) { pthread_mutex_lock(lock); }
void release_lock(Lock *lock) { pthread_mutex_unlock(lock); }

typedef pthread_t Thread;

static void *enter(void *work) {
    ((Work *)work)->work(((Work *)work)->argument);
    return NULL;
}

static bool start_thread(Thread *thread, Work *work) {
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) {
        return false;
    }
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    const bool has_started = pthread_create(thread, &attributes, enter, work) == 0;
    pthread_attr_destroy(&attributes);
    return has_started;
}

static void join_thread(Thread thread) { pthread_join(thread, NULL); }

#endif

void run_together(size_t threads, void work(void *), void *argument) {
    Work shared = {work, argument};
    Thread others[MAX_THREADS];
    size_t started = 0;
    while (started + 1 < threads && started < MAX_THREADS &&
           start_thread(&others[started], &shared)) {
        started++;
    }
    work(argument);
    while (started) {
        join_thread(others[--started]);
    }
}

#if defined(_WIN32) || defined(__wasm__)

Times times_now(void) { return (Times){0, 0}; }
void sleep_a_millisecond(void) {}

#else

#include <time.h>

static double seconds_of(clockid_t clock) {
    struct timespec now = {0, 0};
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

Times times_now(void) {
    return (Times){seconds_of(CLOCK_MONOTONIC), seconds_of(CLOCK_THREAD_CPUTIME_ID)};
}

void sleep_a_millisecond(void) { nanosleep(&(struct timespec){0, 1000000}, NULL); }

#endif
