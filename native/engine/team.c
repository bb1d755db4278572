#include "team.h"

#include <stdbool.h>

#if defined(_WIN32)
#include <windows.h>
static void give_way(void) { SwitchToThread(); }
#else
#include <sched.h>
static void give_way(void) { sched_yield(); }
#endif

/* A task takes tens of microseconds, far too little to sleep for. So a thread with nothing to do
 * looks this many times, and then offers its core to any other. */
enum { LOOKS = 2000, ASSIST_ROUNDS = 500 };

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
    for (uint32_t looks = 1; atomic_load(&team->unfinished); looks++) {
        if (looks % LOOKS == 0) {
            give_way();
        }
    }
}

void team_assist(Team *team) {
    for (int32_t round = 0; round < ASSIST_ROUNDS; round++) {
        int32_t looks = 0;
        while (looks < LOOKS && !take_task(team, false)) {
            looks++;
        }
        if (looks == LOOKS) {
            give_way();
        }
    }
}
