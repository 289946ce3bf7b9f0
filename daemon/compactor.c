#include "daemon/compactor.h"

#include <errno.h>
#include <inttypes.h>

#include "common/size.h"
#include "daemon/log.h"
#include "daemon/residency.h"
#include "daemon/server.h"

#define PAUSE_MAX SECOND

enum {
    REST_FACTOR = 100, /* background runs take at most one part in this many of a core */
    WORTHWHILE_SHARE = 4,
};

static void compactor_task(struct task *task)
{
    compactor_step(container_of(task, struct served_heap, compactor.task));
}

static void compactor_start(struct served_heap *heap)
{
    struct compactor *compactor = &heap->compactor;
    compactor->stage = COMPACTOR_REAPING;
    compactor->settling = (struct settling){0};
    compactor->resident_bytes_before = residency_total(heap);
    compactor->spent = 0;
    task_start(&compactor->task, heap->server->loop, compactor_task);
}

static void compactor_finish(struct served_heap *heap)
{
    struct compactor *compactor = &heap->compactor;
    compactor->stage = COMPACTOR_IDLE;
    compactor->floor_is_stale = true;
    compactor->was_due = false;
    compactor->not_before = loop_now() + compactor->spent * REST_FACTOR;
    task_stop(&compactor->task);
    if (++compactor->finished < compactor->wanted)
        compactor_start(heap);
}

static void compactor_refuse(struct served_heap *heap, int error, const char *why)
{
    struct compactor_report *report = &heap->compactor.report;
    report->failed = true;
    failure_set(&report->failure, error, "cannot compact heap \"%s\": %s", heap->settings.name,
                why);
    compactor_finish(heap);
}

static void compactor_refuse_damaged(struct served_heap *heap)
{
    compactor_refuse(heap, EUCLEAN, "it is damaged; run shmheapctl check");
}

static void compactor_succeed(struct served_heap *heap)
{
    struct compactor *compactor = &heap->compactor;
    struct compactor_report *report = &compactor->report;
    *report = (struct compactor_report){
        .moved_blocks = compactor->compaction.pack.moved_blocks,
        .moved_bytes = compactor->compaction.pack.moved_bytes,
        .resident_bytes_before = compactor->resident_bytes_before,
        .resident_bytes = residency_total(heap),
    };
    events_note_compaction(heap, report);
    log_info("heap \"%s\": compacted from %s to %s resident; blocks moved: %" PRIu64,
             heap->settings.name, size_format(report->resident_bytes_before).text,
             size_format(report->resident_bytes).text, report->moved_blocks);
    compactor_finish(heap);
}

/* Where a page word is lost, a punch would zero a live block. So only a sound heap is touched. */
static void compactor_vet(struct served_heap *heap)
{
    struct compactor *compactor = &heap->compactor;
    bool done = check_step(&compactor->check);

    if (compactor->check.damage_count != 0) {
        health_suspect(heap);
        compactor_refuse_damaged(heap);
    } else if (done && !served_actor(heap)) {
        compactor_refuse(heap, EUSERS, "its client table is full; close a connection");
    } else if (done) {
        health_learn(heap, &compactor->check);
        compaction_begin(&compactor->compaction, &heap->actor, heap->settings.prefault);
        compactor->stage = COMPACTOR_COMPACTING;
    }
}

static void compactor_advance(struct served_heap *heap)
{
    struct compactor *compactor = &heap->compactor;

    switch (compactor->stage) {
    case COMPACTOR_IDLE:
        break;
    case COMPACTOR_REAPING:
        if (reaper_settle(heap, &compactor->settling)) {
            check_begin(&compactor->check, &heap->heap, NULL, NULL);
            compactor->stage = COMPACTOR_CHECKING;
        }
        break;
    case COMPACTOR_CHECKING:
        compactor_vet(heap);
        break;
    case COMPACTOR_COMPACTING:
        if (health_is_degraded(heap)) {
            compaction_cancel(&compactor->compaction);
            compactor_refuse_damaged(heap);
        } else if (compaction_step(&compactor->compaction)) {
            compactor_succeed(heap);
        }
        break;
    }
}

void compactor_step(struct served_heap *heap)
{
    struct compactor *compactor = &heap->compactor;
    if (compactor->scans != 0 && loop_now() - compactor->scans_since < PAUSE_MAX)
        return;

    int64_t began = loop_processor_time();
    compactor_advance(heap);
    compactor->spent += loop_processor_time() - began;
}

uint64_t compactor_request(struct served_heap *heap)
{
    struct compactor *compactor = &heap->compactor;
    compactor->wanted = compactor->finished + (compactor->stage == COMPACTOR_IDLE ? 1 : 2);
    if (compactor->stage == COMPACTOR_IDLE)
        compactor_start(heap);
    return compactor->wanted;
}

/* A busy heap always has some free memory in flux, and more the more it holds. */
static uint64_t threshold_for(const struct served_heap *heap, const struct stats *stats)
{
    return min64(max64(heap->settings.compact_threshold, stats->used_bytes / WORTHWHILE_SHARE),
                 stats->size_bytes / WORTHWHILE_SHARE);
}

void compactor_consider(struct served_heap *heap, const struct survey *survey)
{
    struct compactor *compactor = &heap->compactor;
    const struct stats *stats = &survey->scan.stats;
    uint64_t stranded = stats_stranded_bytes(stats);
    uint64_t threshold = threshold_for(heap, stats);

    if (compactor->stage != COMPACTOR_IDLE)
        return;
    if (compactor->floor_is_stale || stranded < compactor->stranded_floor)
        compactor->stranded_floor = stranded;
    compactor->floor_is_stale = false;

    bool due = survey->idle_bytes >= threshold || stranded - compactor->stranded_floor >= threshold;
    bool was_due = compactor->was_due;
    compactor->was_due = due;
    if (due && was_due && heap->settings.compact && loop_now() >= compactor->not_before)
        compactor_request(heap);
}

bool compactor_pause(struct served_heap *heap)
{
    struct compactor *compactor = &heap->compactor;
    if (compactor->stage == COMPACTOR_COMPACTING && !compaction_rest(&compactor->compaction))
        return false;
    if (compactor->scans++ == 0)
        compactor->scans_since = loop_now();
    return true;
}

void compactor_resume(struct served_heap *heap)
{
    heap->compactor.scans--;
}

void compactor_close(struct served_heap *heap)
{
    if (heap->compactor.stage == COMPACTOR_COMPACTING)
        compaction_cancel(&heap->compactor.compaction);
    task_stop(&heap->compactor.task);
}
