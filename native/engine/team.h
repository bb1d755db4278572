/* A team shares independent tasks between a tile's own thread and any that are lent to it.
 *
 * The owner waits only for a task that a helper has begun, so helpers may come and go. */
#ifndef NLL_TEAM_H
#define NLL_TEAM_H

#include <stdatomic.h>
#include <stdint.h>

typedef void Task(void *context, int32_t index);

typedef struct {
    /* This is the range of tasks not yet begun: the first in the low half, and one past the last in
     * the high. The owner takes from the front and helpers from the back, so data tends to stay in
     * one cache. */
    atomic_uint waiting;
    atomic_int unfinished;
    Task *task;
    void *context;
} Team;

/* Returns once `task` has run for each index below `count`. */
void team_run(Team *team, Task *task, void *context, int32_t count);

/* Takes tasks for some milliseconds. */
void team_assist(Team *team);

#endif
