/* One walk up the heap copies the blocks of all arenas. Were each arena walked in turn, a place
 * that passed from one to another meanwhile would be saved twice, and could not be restored.
 *
 * Nothing stops an arena's writers, so a second walk reads everything again. If it finds the same,
 * the copy is the arena as it was between the two.
 */
#include "snapshot/save_arenas.h"

#include <string.h>

#include "lib/arena.h"
#include "snapshot/catalog.h"

enum {
    ATTEMPTS = 3,
    SLOTS_MAX = (1 << SLAB_SHIFT_MAX) / BLOCK_ALIGNMENT,
};

enum pass {
    PASS_COPY,
    PASS_COMPARE,
    PASS_MEASURE,
};

struct subject {
    const struct catalog_item *item;
    struct arena *arena;
    uint32_t id;
    uint64_t control;    /* before the copy */
    uint32_t digests[2]; /* of the first two kinds of pass */
    bool torn;
};

struct walk {
    struct output *output;
    struct subject *subjects; /* by id */
    size_t count;
    enum pass pass;
};

static int compare_subjects(const void *left, const void *right)
{
    uint32_t a = ((const struct subject *)left)->id, b = ((const struct subject *)right)->id;
    return (a > b) - (a < b);
}

static struct subject *subject_of(const struct walk *walk, uint32_t state)
{
    if (state_tag(state) != TAG_ARENA || state_is_free(state))
        return NULL;

    struct subject *subject =
        bsearch(&(struct subject){.id = owner_id(owner_of(state))}, walk->subjects, walk->count,
                sizeof *subject, compare_subjects);

    return subject && control_life(subject->control) == owner_life(owner_of(state)) ? subject
                                                                                    : NULL;
}

static void visit(const struct walk *walk, const struct block *first, uint32_t count)
{
    struct output *output = walk->output;
    struct subject *subject = subject_of(walk, first->state);

    if (!subject)
        return;
    if (walk->pass == PASS_MEASURE) {
        output->total_bytes += first->size * count;
        return;
    }
    output->digest = &subject->digests[walk->pass];
    output->rehearsing = walk->pass == PASS_COMPARE;
    output_blocks(output, (uint64_t)(subject - walk->subjects) + 1, first, count);
    output->digest = NULL;
    output->rehearsing = false;
}

static void walk_slab(const struct walk *walk, struct block *block)
{
    const struct size_class *size_class = &block->space->classes[slab_word_class(block->word)];
    uint32_t states[SLOTS_MAX];
    uint32_t count = size_class->count;

    block->slot = class_slots(size_class, block->page);
    block->size = size_class->size;
    for (uint32_t i = 0; i < count; i++)
        states[i] = atomic_load(&block->slot[i]);

    uint64_t word = atomic_load(&block->space->pages[block->page]);

    /* If a slab of another class has taken its place, those slots meant other blocks. */
    if (!page_is_slab(word) || slab_word_class(word) != slab_word_class(block->word))
        return;
    for (uint32_t i = 0, end = 0; i < count; i = end) {
        while (end < count && states[end] == states[i])
            end++;
        block->offset = page_bytes(block->page) + i * block->size;
        block->state = states[i];
        visit(walk, block, end - i);
    }
}

static void walk_heap(struct walk *walk, enum pass pass)
{
    const struct space *space = &walk->output->source->heap->spaces[SPACE_BLOCKS];

    walk->pass = pass;
    for (struct run run = {.end = 0}; walk->count != 0 && !walk->output->failed &&
                                      run_next(space, run.end, space->page_limit, &run);) {
        struct block block = {
            .space = space,
            .offset = page_bytes(run.page),
            .size = page_bytes(run.end - run.page),
            .state = page_state(run.word),
            .page = run.page,
            .word = run.word,
        };

        if (page_is_slab(run.word))
            walk_slab(walk, &block);
        else
            visit(walk, &block, 1);
    }
}

static void write_roots(const struct walk *walk)
{
    for (size_t i = 0; i < walk->count; i++) {
        const struct subject *subject = &walk->subjects[i];
        struct snapshot_root fields = {i + 1, control_root(subject->control), subject->torn};

        output_entry(walk->output, SNAPSHOT_ROOT, &fields, sizeof fields, NULL);
    }
    walk->output->summary.arenas = walk->count;
}

static void attempt(struct walk *walk)
{
    struct output *output = walk->output;
    struct subject *end = walk->subjects + walk->count;

    output_rewind(output);
    for (struct subject *subject = walk->subjects; subject < end; subject++) {
        struct snapshot_arena fields = {strlen(subject->item->name)};

        output_entry(output, SNAPSHOT_ARENA, &fields, sizeof fields, subject->item->name);
        subject->control = atomic_load(&subject->arena->control);
        subject->digests[PASS_COPY] = subject->digests[PASS_COMPARE] = 0;
    }
    walk_heap(walk, PASS_COPY);
    walk_heap(walk, PASS_COMPARE);
    for (struct subject *subject = walk->subjects; subject < end; subject++) {
        subject->torn = subject->digests[PASS_COPY] != subject->digests[PASS_COMPARE] ||
                        subject->control != atomic_load(&subject->arena->control);
        if (subject->torn)
            summary_add_torn(&output->summary, subject->item->name);
    }
}

/* One that has gone since it was listed is left out. */
static void take_hold(struct walk *walk, struct actor *actor, const struct catalog_item *item)
{
    struct object object;
    enum cause cause = hold_acquire(actor, item->ref, OBJECT_ARENA, &object.address);

    if (cause) {
        output_check(walk->output, cause == CAUSE_STALE_REF ? CAUSE_NONE : cause, item->name);
    } else if (!object_peek(actor->heap, item->ref, OBJECT_ARENA, &object) ||
               object.size < ARENA_SIZE) {
        hold_release(actor, item->ref);
        output_check(walk->output, CAUSE_DAMAGED, item->name);
    } else {
        struct arena *arena = object.address;

        walk->subjects[walk->count++] = (struct subject){item, arena, arena_id(actor->heap, arena),
                                                         .control = atomic_load(&arena->control)};
    }
}

void save_arenas(struct output *output, struct actor *actor)
{
    struct catalog catalog = catalog_make(output, NAMES_ARENAS);
    struct walk walk = {output, .subjects = calloc(catalog.count + 1, sizeof *walk.subjects)};

    if (output_need(output, walk.subjects)) {
        for (size_t i = 0; i < catalog.count; i++)
            take_hold(&walk, actor, &catalog.items[i]);
        qsort(walk.subjects, walk.count, sizeof *walk.subjects, compare_subjects);
        walk_heap(&walk, PASS_MEASURE);
        for (int i = 0; i < ATTEMPTS && (i == 0 || output->summary.torn_arenas != 0); i++)
            attempt(&walk);
        write_roots(&walk);
    }
    for (size_t i = 0; i < walk.count; i++)
        hold_release(actor, walk.subjects[i].item->ref);
    free(walk.subjects);
    catalog_free(&catalog);
}
