/* Runs the compaction of one heap, for the Compact method and in the background. */
#pragma once

#include "daemon/reaper.h"
#include "daemon/survey.h"
#include "lib/check.h"
#include "lib/compact.h"

enum compactor_stage {
    COMPACTOR_IDLE,
    COMPACTOR_REAPING,
    COMPACTOR_CHECKING,
    COMPACTOR_COMPACTING,
};

struct compactor_report {
    bool failed;
    struct failure failure;
    uint64_t moved_blocks, moved_bytes;
    uint64_t resident_bytes_before, resident_bytes;
};

struct compactor {
    enum compactor_stage stage;
    struct task task;
    uint64_t finished, wanted;      /* runs */
    struct compactor_report report; /* of the last that finished */

    struct settling settling;
    struct check check;
    struct compaction compaction;
    uint64_t resident_bytes_before;
    int64_t spent; /* processor time of this run */

    unsigned scans;      /* calls under way that count what the heap holds */
    int64_t scans_since; /* when the first of them began */

    uint64_t stranded_floor; /* free bytes that the last run could not join up */
    bool floor_is_stale;
    bool was_due; /* at the last survey */
    int64_t not_before;
};

/* Asks for a run that begins no earlier than now. It is over once `finished` is the result. */
uint64_t compactor_request(struct served_heap *heap);

/* Starts a run if this survey and the one before it both call for one. */
void compactor_consider(struct served_heap *heap, const struct survey *survey);

/* Does a slice of the run, for a caller that is waiting for it anyway. */
void compactor_step(struct served_heap *heap);

/* A block that moves under a scan is counted twice or not at all. Call the first from a task until
 * it returns true; nothing then moves until the second, or for a second at most. */
bool compactor_pause(struct served_heap *heap);
void compactor_resume(struct served_heap *heap);

void compactor_close(struct served_heap *heap);
