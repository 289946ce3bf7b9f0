#include "daemon/survey.h"

#include <stdio.h>

#include "common/size.h"
#include "daemon/served.h"
#include "lib/punch.h"

enum {
    HYSTERESIS_PERCENT = 5,
    /* With less than this share of a heap free, what it lacks is room and not order. */
    FRAGMENTATION_FREE_SHARE = 8,
};

void survey_begin(struct survey *survey, const struct served_heap *heap)
{
    stats_begin_pages(&survey->scan, &heap->heap);
    survey->idle_bytes = 0;
    survey->phase = 0;
    survey->cursor = 0;
}

static bool count_use(struct survey *survey, const struct served_heap *heap)
{
    (void)heap;
    return stats_step(&survey->scan);
}

static bool count_idle(struct survey *survey, const struct heap *heap, enum space_index space)
{
    int64_t budget = MILLISECOND;
    return punch_estimate(heap, &heap->spaces[space], &survey->cursor, &budget,
                          &survey->idle_bytes);
}

static bool count_idle_blocks(struct survey *survey, const struct served_heap *heap)
{
    return heap->settings.prefault || count_idle(survey, &heap->heap, SPACE_BLOCKS);
}

static bool count_idle_tables(struct survey *survey, const struct served_heap *heap)
{
    return count_idle(survey, &heap->heap, SPACE_TABLES);
}

static bool (*const phases[])(struct survey *, const struct served_heap *) = {
    count_use,
    count_idle_blocks,
    count_idle_tables,
};

bool survey_step(struct survey *survey, const struct served_heap *heap)
{
    const uint32_t count = sizeof phases / sizeof *phases;
    int64_t deadline = loop_now() + MILLISECOND;

    while (survey->phase < count && phases[survey->phase](survey, heap)) {
        survey->phase++;
        survey->cursor = 0;
        if (loop_now() > deadline)
            break;
    }
    return survey->phase == count;
}

static bool passes(double percent, uint32_t limit, bool standing)
{
    uint32_t slack = standing ? min32(HYSTERESIS_PERCENT, limit / 2) : 0;
    return limit != 0 && percent >= limit - slack;
}

static bool warn_of_use(const struct survey *survey, const struct heap_settings *settings,
                        bool standing, struct warning *warning)
{
    const struct stats *stats = &survey->scan.stats;
    double percent = 100.0 * (double)stats->used_bytes / (double)max64(stats->size_bytes, 1);

    (void)snprintf(warning->text, sizeof warning->text,
                   "%.0f%% of its %s is in use; free blocks or grow the heap", percent,
                   size_format(stats->size_bytes).text);
    return passes(percent, settings->warn_use, standing);
}

static bool warn_of_fragmentation(const struct survey *survey, const struct heap_settings *settings,
                                  bool standing, struct warning *warning)
{
    const struct stats *stats = &survey->scan.stats;
    double percent = 100 * stats_fragmentation(stats);

    (void)snprintf(warning->text, sizeof warning->text,
                   "it is %.0f%% fragmented: %s is free, but the largest block that fits is %s; "
                   "run shmheapctl compact, which moves the blocks that no process holds",
                   percent, size_format(stats_open_bytes(stats)).text,
                   size_format(stats->largest_free_bytes).text);
    return stats_open_bytes(stats) >=
               stats->size_bytes / FRAGMENTATION_FREE_SHARE / (standing ? 2 : 1) &&
           passes(percent, settings->warn_fragmentation, standing);
}

bool survey_warns(const struct survey *survey, const struct served_heap *heap,
                  enum warning_kind kind, bool standing, struct warning *warning)
{
    static const struct {
        const char *kind;
        bool (*warn)(const struct survey *, const struct heap_settings *, bool, struct warning *);
    } warnings[WARNING_COUNT] = {
        [WARNING_HIGH_USE] = {"high-use", warn_of_use},
        [WARNING_FRAGMENTATION] = {"fragmentation", warn_of_fragmentation},
    };

    warning->kind = warnings[kind].kind;
    return warnings[kind].warn(survey, &heap->settings, standing, warning);
}
