/* Slices are spaced by the processor time that the last one took, so the cost is the same small
 * share of a core whatever the size of the heap; a larger heap takes longer to go round.
 *
 * A fence cannot be undone, so one sighting of damage only starts a second pass, at full speed.
 * That pass fences what it finds and sets the status. The check reports a fence as damage, which is
 * how the status outlasts the daemon.
 */
#include "daemon/health.h"

#include <inttypes.h>
#include <sys/param.h>

#include "daemon/log.h"
#include "daemon/server.h"
#include "lib/fence.h"

enum {
    REST_FACTOR = 2500, /* all heaps together take one part in this many of a core */
    FENCES_MAX = 4096,  /* in one pass: past that, little is left to protect */
};

bool health_is_degraded(const struct served_heap *heap)
{
    return heap->fault != CAUSE_NONE || heap->health.degraded;
}

const char *health_status(const struct served_heap *heap)
{
    return health_is_degraded(heap) ? "degraded" : "healthy";
}

static void set_degraded(struct served_heap *heap, bool degraded)
{
    if (heap->health.degraded == degraded)
        return;
    heap->health.degraded = degraded;
    if (degraded) {
        log_error(
            "heap \"%s\" is degraded: its metadata is damaged; run shmheapctl --heap %s check",
            heap->settings.name, heap->settings.name);
    } else {
        heap->health.damage_count = 0;
        log_info("heap \"%s\" is healthy again", heap->settings.name);
    }
    events_note_health(heap);
    server_announce(heap->server);
}

static void take_damage(void *context, const struct damage *damage)
{
    struct served_heap *heap = context;
    struct health *health = &heap->health;

    if (health->check.damage_count <= HEALTH_LOGGED_MAX)
        health->first[health->check.damage_count - 1] = *damage;
    /* The header is checked first. Judged by wrong bounds, sound runs would look damaged. */
    if (damage->kind == DAMAGE_HEADER)
        health->fences = FENCES_MAX;
    if (health->fencing && health->fences < FENCES_MAX)
        health->fences += fence_damage(&heap->heap, damage);
}

static void log_damage(struct served_heap *heap)
{
    const struct health *health = &heap->health;
    uint64_t count = health->check.damage_count;

    for (uint64_t i = 0; i < min64(count, HEALTH_LOGGED_MAX); i++)
        log_error("heap \"%s\": damage at offset 0x%" PRIx64 " (%s): %s", heap->settings.name,
                  health->first[i].offset, damage_name(health->first[i].kind),
                  damage_text(health->first[i].kind));
    if (count > HEALTH_LOGGED_MAX)
        log_error("heap \"%s\": damage in %" PRIu64 " more places", heap->settings.name,
                  count - HEALTH_LOGGED_MAX);
}

static void routine_finish(struct routine *routine)
{
    *routine = (struct routine){.finished_at = loop_now()};
}

static void pass_begin(struct served_heap *heap, bool fencing)
{
    struct health *health = &heap->health;
    check_begin(&health->check, &heap->heap, take_damage, heap);
    health->routines[ROUTINE_CHECK].under_way = true;
    health->fencing = fencing;
    health->fences = 0;
}

static void pass_step(struct served_heap *heap)
{
    struct health *health = &heap->health;
    if (!health->routines[ROUTINE_CHECK].under_way)
        pass_begin(heap, health->degraded);

    bool done = check_step(&health->check);
    uint64_t count = health->check.damage_count;

    if (count != 0 && !health->fencing) {
        health_suspect(heap);
    } else if (done) {
        routine_finish(&health->routines[ROUTINE_CHECK]);
        task_stop(&health->haste);
        set_degraded(heap, count != 0);
        if (count > health->damage_count) {
            log_damage(heap);
            health->damage_count = count;
        }
    }
}

static void hasten(struct task *task)
{
    pass_step(container_of(task, struct served_heap, health.haste));
}

static void hurry(struct served_heap *heap, bool fencing)
{
    pass_begin(heap, fencing);
    task_stop(&heap->health.haste);
    task_start(&heap->health.haste, heap->server->loop, hasten);
}

void health_suspect(struct served_heap *heap)
{
    if (!heap->health.haste.loop || !heap->health.fencing)
        hurry(heap, true);
}

void health_learn(struct served_heap *heap, const struct check *check)
{
    set_degraded(heap, check->damage_count != 0);
    if (check->damage_count > heap->health.damage_count)
        health_suspect(heap);
}

static void update_warnings(struct served_heap *heap)
{
    struct health *health = &heap->health;
    struct warning warning;

    for (enum warning_kind kind = 0; kind < WARNING_COUNT; kind++) {
        bool warns = survey_warns(&health->survey, heap, kind, health->warned[kind], &warning);
        if (warns && !health->warned[kind])
            log_warning("heap \"%s\": %s", heap->settings.name, warning.text);
        else if (!warns && health->warned[kind])
            log_info("heap \"%s\": the %s warning is over", heap->settings.name, warning.kind);
        if (warns != health->warned[kind])
            events_note_warning(heap, warning.kind, warns ? warning.text : NULL);
        health->warned[kind] = warns;
    }
}

static void survey_on(struct served_heap *heap)
{
    struct health *health = &heap->health;

    /* Figures from the middle of a compaction would be out of date at once. */
    if (heap->compactor.stage != COMPACTOR_IDLE) {
        routine_finish(&health->routines[ROUTINE_SURVEY]);
        return;
    }
    if (!health->routines[ROUTINE_SURVEY].under_way)
        survey_begin(&health->survey, heap);
    health->routines[ROUTINE_SURVEY].under_way = true;
    if (!survey_step(&health->survey, heap))
        return;
    routine_finish(&health->routines[ROUTINE_SURVEY]);
    update_warnings(heap);
    if (!health->degraded)
        compactor_consider(heap, &health->survey);
}

static void seek_stalls(struct served_heap *heap)
{
    struct routine *routine = &heap->health.routines[ROUTINE_STALLS];
    routine->under_way = true;
    if (stalls_step(heap))
        routine_finish(routine);
}

static void (*const routine_steps[ROUTINE_COUNT])(struct served_heap *heap) = {
    [ROUTINE_SURVEY] = survey_on,
    [ROUTINE_CHECK] = pass_step,
    [ROUTINE_STALLS] = seek_stalls,
};

static int64_t routine_due(const struct served_heap *heap, unsigned kind)
{
    const struct routine *routine = &heap->health.routines[kind];
    return routine->under_way ? 0 : routine->finished_at + heap->settings.check_interval * SECOND;
}

static void take_turn(struct timer *timer);

static void schedule(struct served_heap *heap)
{
    struct health *health = &heap->health;
    int64_t now = loop_now(), due = INT64_MAX;

    for (unsigned kind = 0; kind < ROUTINE_COUNT; kind++)
        due = MIN(due, routine_due(heap, kind));
    timer_start(&health->timer, heap->server->loop, MAX(MAX(due, health->rested_at) - now, 0),
                take_turn);
}

static void take_turn(struct timer *timer)
{
    struct served_heap *heap = container_of(timer, struct served_heap, health.timer);
    struct health *health = &heap->health;
    int64_t began = loop_processor_time();

    for (unsigned tried = 0; tried < ROUTINE_COUNT; tried++) {
        unsigned kind = health->turn;
        health->turn = (kind + 1) % ROUTINE_COUNT;
        if (routine_due(heap, kind) <= loop_now()) {
            routine_steps[kind](heap);
            break;
        }
    }
    health->rested_at =
        loop_now() + (loop_processor_time() - began) * REST_FACTOR * heap->server->heap_count;
    schedule(heap);
}

void health_start(struct served_heap *heap)
{
    struct health *health = &heap->health;
    if (heap->fault != CAUSE_NONE)
        return;
    if (!health->timer.loop) {
        for (unsigned kind = 0; kind < ROUTINE_COUNT; kind++)
            routine_finish(&health->routines[kind]);
        /* Whatever the last daemon knew of its state is gone. */
        if (heap->inherited)
            hurry(heap, false);
    }
    schedule(heap);
}

void health_stop(struct served_heap *heap)
{
    timer_stop(&heap->health.timer);
    task_stop(&heap->health.haste);
}
