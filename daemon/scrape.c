#include "daemon/scrape.h"

#include <stdlib.h>
#include <string.h>

#include "daemon/metrics.h"
#include "daemon/server.h"

void scrape_begin(struct scrape *scrape, struct server *server,
                  bool (*wants)(const struct served_heap *heap, const void *context),
                  const void *context)
{
    const struct served_heap *heap;

    *scrape = (struct scrape){.server = server, .overviews = json_array()};
    TAILQ_FOREACH (heap, &server->heaps, link) {
        if (scrape->heap_count == HEAPS_MAX || !wants(heap, context))
            continue;
        memcpy(scrape->heaps[scrape->heap_count].name, heap->settings.name, HELLO_HEAP_NAME_SIZE);
        scrape->heaps[scrape->heap_count++].id = heap->heap.id;
    }
}

/* NULL if it has gone. */
static struct served_heap *current_heap(const struct scrape *scrape)
{
    struct served_heap *heap =
        server_find_heap(scrape->server, scrape->heaps[scrape->heaps_done].name);
    return heap && heap->heap.id == scrape->heaps[scrape->heaps_done].id ? heap : NULL;
}

static void leave_heap(struct scrape *scrape)
{
    struct served_heap *heap = current_heap(scrape);
    if (heap && scrape->scanning)
        compactor_resume(heap);
    overview_end(&scrape->overview);
    scrape->scanning = false;
    scrape->settling = (struct settling){0};
    scrape->heaps_done++;
}

static void gather(struct scrape *scrape)
{
    struct served_heap *heap = current_heap(scrape);
    json_t *overview = NULL;

    if (heap && heap->fault != CAUSE_NONE) {
        overview = json_pack("{s{ss ss}}", "stats", "heap", heap->settings.name, "status",
                             health_status(heap));
    } else if (heap && !scrape->scanning) {
        scrape->scanning = reaper_settle(heap, &scrape->settling) && compactor_pause(heap);
        if (scrape->scanning)
            overview_begin(&scrape->overview, heap);
        return;
    } else if (heap && !(overview = overview_step(&scrape->overview, heap))) {
        return;
    }
    json_array_append_new(scrape->overviews, overview);
    leave_heap(scrape);
}

/* The format wants all the series of a family together, whatever their heap. */
static void write_next(struct scrape *scrape)
{
    if (scrape->overviews_written == 0)
        metrics_write_heading(scrape->output, scrape->families_done);
    metrics_write_series(scrape->output, scrape->families_done,
                         json_array_get(scrape->overviews, scrape->overviews_written++));
    if (scrape->overviews_written >= json_array_size(scrape->overviews)) {
        scrape->overviews_written = 0;
        scrape->families_done++;
    }
}

bool scrape_step(struct scrape *scrape)
{
    if (scrape->heaps_done < scrape->heap_count) {
        gather(scrape);
        return false;
    }
    if (!scrape->output && !(scrape->output = open_memstream(&scrape->text, &scrape->size)))
        return true;
    for (int64_t deadline = loop_now() + MILLISECOND;
         scrape->families_done < metrics_family_count;) {
        if (loop_now() > deadline)
            return false;
        write_next(scrape);
    }

    bool failed = ferror(scrape->output);
    if (fclose(scrape->output) != 0 || failed) {
        free(scrape->text);
        scrape->text = NULL;
    }
    scrape->output = NULL;
    return true;
}

void scrape_end(struct scrape *scrape)
{
    if (scrape->heaps_done < scrape->heap_count)
        leave_heap(scrape);
    if (scrape->output)
        fclose(scrape->output);
    free(scrape->text);
    json_decref(scrape->overviews);
}
