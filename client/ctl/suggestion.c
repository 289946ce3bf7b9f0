/* A class serves the sizes between the class below and itself, and costs the slabs that their peaks
 * fill. Costs add up class by class, so dynamic programming finds the cheapest layout exactly. */
#include "client/ctl/suggestion.h"

#include <stdlib.h>

#include "client/ctl/output.h"

/* A rung is a size that a class can have, in units of BLOCK_ALIGNMENT. */
enum {
    RUNGS = CLASS_SIZE_MAX / BLOCK_ALIGNMENT
};

/* The best way to serve every size up to a rung, with a class at that rung. */
struct choice {
    uint64_t slabs;
    uint64_t block_bytes; /* settles a tie in favour of less rounding */
    uint32_t below;       /* the rung of the class before, or 0 */
};

struct search {
    uint64_t blocks[RUNGS + 1]; /* at the peak, of all the sizes up to a rung */
    struct choice choices[CLASS_MAX + 1][RUNGS + 1]; /* by the most classes that may be used */
};

static uint32_t rung_of(uint64_t size)
{
    return (uint32_t)max64(divide_up(size, BLOCK_ALIGNMENT), 1);
}

static uint64_t slabs_for(uint64_t blocks, uint32_t rung)
{
    return divide_up(blocks, SUGGESTION_SLAB_SIZE / (rung * BLOCK_ALIGNMENT));
}

static uint64_t run_size(const struct size_row *row)
{
    return round_up(max64(row->size, 1), HEAP_PAGE_SIZE);
}

/* Whatever was allocated was live at some time. */
static uint64_t peak_of(const struct size_row *row)
{
    return max64(row->peak_blocks, row->count != 0);
}

static bool fits_a_heap(const struct size_record *record)
{
    double bytes = 0;

    for (const struct size_row *row = record->rows; row < record->rows + record->count; row++) {
        if (row->size > HEAP_SIZE_MAX)
            return false;
        bytes += (double)peak_of(row) * (double)max64(row->size, BLOCK_ALIGNMENT);
    }
    return bytes <= (double)HEAP_SIZE_MAX;
}

static bool is_wanted(const struct search *search, uint32_t rung)
{
    return search->blocks[rung] != search->blocks[rung - 1];
}

static struct choice choose(const struct search *search, uint32_t classes, uint32_t rung)
{
    struct choice best = {.slabs = UINT64_MAX};

    for (uint32_t below = 0; below < (classes > 1 ? rung : 1); below++) {
        if (below != 0 && !is_wanted(search, below))
            continue;

        const struct choice *rest = &search->choices[classes - 1][below];
        uint64_t blocks = search->blocks[rung] - search->blocks[below];
        struct choice choice = {rest->slabs + slabs_for(blocks, rung),
                                rest->block_bytes + blocks * rung * BLOCK_ALIGNMENT, below};

        if (choice.slabs < best.slabs ||
            (choice.slabs == best.slabs && choice.block_bytes < best.block_bytes))
            best = choice;
    }
    return best;
}

static void find_classes(struct suggestion *suggestion, struct search *search, uint32_t classes_max)
{
    uint32_t top = 0;

    for (uint32_t classes = 1; classes <= classes_max; classes++) {
        for (uint32_t rung = 1; rung <= RUNGS; rung++) {
            if (is_wanted(search, rung))
                search->choices[classes][top = rung] = choose(search, classes, rung);
        }
    }
    suggestion->reserved_bytes = search->choices[classes_max][top].slabs * SUGGESTION_SLAB_SIZE;
    for (uint32_t rung = top, classes = classes_max; rung != 0; suggestion->class_count++)
        rung = search->choices[classes--][rung].below;
    for (uint32_t rung = top, classes = classes_max, i = suggestion->class_count; i-- > 0;) {
        uint32_t below = search->choices[classes--][rung].below;

        suggestion->classes[i].size = rung * BLOCK_ALIGNMENT;
        suggestion->classes[i].reserve = search->blocks[rung] - search->blocks[below];
        rung = below;
    }
}

/* The class of a row in one layout or the other, or 0 for a run. */
typedef uint64_t (*classifier)(const struct suggestion *suggestion, const struct size_row *row);

static uint64_t recorded_class(const struct suggestion *suggestion, const struct size_row *row)
{
    (void)suggestion;
    return row->class_size >= row->size && row->class_size <= CLASS_SIZE_MAX ? row->class_size : 0;
}

static uint64_t suggested_class(const struct suggestion *suggestion, const struct size_row *row)
{
    for (uint32_t i = 0; i < suggestion->class_count; i++) {
        if (suggestion->classes[i].size >= row->size)
            return suggestion->classes[i].size;
    }
    return 0;
}

static struct layout_cost cost_of(const struct suggestion *suggestion,
                                  const struct size_record *record, classifier class_of)
{
    uint64_t blocks[RUNGS + 1] = {0};
    struct layout_cost cost = {0};
    double requested = 0, granted = 0;

    for (const struct size_row *row = record->rows; row < record->rows + record->count; row++) {
        uint64_t class_size = class_of(suggestion, row);

        if (class_size != 0)
            blocks[rung_of(class_size)] += peak_of(row);
        else
            cost.peak_bytes += peak_of(row) * run_size(row);
        requested += (double)row->count * (double)row->size;
        granted += (double)row->count * (double)(class_size != 0 ? class_size : run_size(row));
    }
    for (uint32_t rung = 1; rung <= RUNGS; rung++)
        cost.peak_bytes += slabs_for(blocks[rung], rung) * SUGGESTION_SLAB_SIZE;
    cost.waste = granted > 0 ? (granted - requested) / granted : 0;
    return cost;
}

bool suggestion_make(struct suggestion *suggestion, const struct size_record *record,
                     uint32_t classes_max)
{
    if (!fits_a_heap(record))
        return false;

    struct search *search = need_memory(calloc(1, sizeof *search));

    *suggestion = (struct suggestion){0};
    for (const struct size_row *row = record->rows; row < record->rows + record->count; row++) {
        if (row->size <= CLASS_SIZE_MAX)
            search->blocks[rung_of(row->size)] += peak_of(row);
        else
            suggestion->run_bytes += peak_of(row) * run_size(row);
    }
    for (uint32_t rung = 1; rung <= RUNGS; rung++)
        search->blocks[rung] += search->blocks[rung - 1];
    find_classes(suggestion, search, classes_max);
    free(search);
    suggestion->recorded = cost_of(suggestion, record, recorded_class);
    suggestion->suggested = cost_of(suggestion, record, suggested_class);
    for (uint32_t i = 0; i < suggestion->class_count; i++) {
        if (suggestion->classes[i].reserve > UINT32_MAX)
            return false;
    }
    return suggestion->suggested.peak_bytes <= HEAP_SIZE_MAX;
}
