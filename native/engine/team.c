#include "team.h"

#include <stdbool.h>

#if defined(_WIN32)
#include <windows.h>
static void yield_core(void) { SwitchToThread(); }
#else
#include <sched.h>
static void yield_core(void) { sched_yield(); }
#endif

/* A task takes tens of microseconds, far too little to sleep for. So a thread with nothing to do
 * looks this many times, and then offers its core to any other. */
enum { POLLS = 2000, ASSIST_ROUNDS = 500 };

static bool take_task(Team *team, bool from_front) {
    unsigned waiting = atomic_load(&team->waiting);
    while ((waiting & 0xFFFF) < waiting >> 16) {
        const unsigned rest = from_front ? waiting + 1 : waiting - 0x10000;
        if (atomic_compare_exchange_weak(&team->waiting, &waiting, rest)) {
            team->task(team->context, (int32_t)(from_front ? waiting & 0xFFFF : rest >> 16));
            atomic_fetch_sub(&team->unfinished, 1);
            return true;
        }
    }
    return false;
}

void team_run(Team *team, Task *task, void *context, int32_t count) {
    team->task = task;
    team->context = context;
    atomic_store(&team->unfinished, count);
    atomic_store(&team->waiting, (unsigned)count << 16);
    while (take_task(team, true)) {
    }
    for (uint32_t polls = 1; atomic_load(&team->unfinished); polls++) {
        if (polls % POLLS == 0) {
            yield_core();
        }
    }
}

void team_assist(Team *team) {
    for (int32_t round = 0; round < ASSIST_ROUNDS; round++) {
        int32_t polls = 0;
        while (polls < POLLS && !take_task(team, false)) {
            polls++;
        }
        if (polls == POLLS) {
            yield_core();
        }
    }
}
