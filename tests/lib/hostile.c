/* Damage that must not lead an operation out of bounds or round a loop. */
#include "lib/heads.h"
#include "lib/object.h"
#include "tests/harness/bare.h"
#include "tests/harness/harness.h"

enum {
    HEAP_SIZE = 4 << 20,
    HOLDERS = 5 * RECORD_CELLS,
};

/* A block with enough holders to need several extensions. */
static uint64_t widely_held(struct heap *heap)
{
    struct actor *actor = bare_actor(heap);
    struct block block = bare_alloc(actor, 100);
    uint64_t ref = bare_share(actor, &block);
    void *address;

    for (int i = 1; i < HOLDERS; i++)
        REQUIRE_EQ(hold_acquire(bare_actor(heap), ref, OBJECT_BLOCK, &address), CAUSE_NONE);
    return ref;
}

static struct cell_walk walk_to_end(const struct heap *heap, uint64_t ref)
{
    struct cell_walk walk = chain_walk(heap, ref, CHAIN_HOLDERS);

    while (chain_advance(&walk))
        continue;
    return walk;
}

TEST(a_walk_soon_leaves_a_chain_that_loops)
{
    struct heap *heap = bare_heap(HEAP_SIZE);
    uint64_t ref = widely_held(heap);
    struct cell_walk whole = walk_to_end(heap, ref);

    heap->records[whole.record].links[0] = record_of(heap, ref)->links[CHAIN_HOLDERS];
    heap->header->record_end = heap->shape.records;
    REQUIRE_LE(walk_to_end(heap, ref).steps, 3 * whole.steps);
}

TEST(a_walk_does_not_enter_the_chain_of_another_block)
{
    struct heap *heap = bare_heap(HEAP_SIZE);
    uint64_t ref = widely_held(heap);
    uint64_t other = widely_held(heap);
    struct cell_walk whole = walk_to_end(heap, ref);

    heap->records[whole.record].links[0] =
        ref_make(ref_generation(ref), walk_to_end(heap, other).record);
    REQUIRE_EQ(walk_to_end(heap, ref).steps, whole.steps);
}

static void build_nothing(void *address, const void *context)
{
    (void)address;
    (void)context;
}

TEST(creating_over_a_name_whose_record_is_gone_reports_damage)
{
    struct heap *heap = bare_heap(HEAP_SIZE);
    struct actor *actor = bare_actor(heap);
    struct block block = bare_alloc(actor, 100);
    struct key key = bare_publish(actor, "name", &block);
    struct object object;

    record_of(heap, bare_share(actor, &block))->header = header_make(RECORD_DEAD, 0, 0);
    REQUIRE_EQ(object_open_or_create(actor, &key, OBJECT_NODE, 64, build_nothing, NULL, &object),
               CAUSE_DAMAGED);
}

TEST(a_slab_across_the_end_of_the_heap_is_never_used)
{
    struct heap *heap = bare_heap(HEAP_SIZE + HEAP_PAGE_SIZE);
    struct actor *actor = bare_actor(heap);
    const struct space *space = &heap->spaces[SPACE_BLOCKS];
    uint32_t slab = page_of(HEAP_SIZE);
    uint32_t class_id = space->class_count - 1;
    struct block block;
    struct run run;

    heads_set(space, slab);
    space->pages[slab] = slab_word(0, class_id);
    slab_mark_dirty(space, slab);
    block = bare_alloc(actor, space->classes[class_id].size);
    REQUIRE_LE(block.offset + block.size, HEAP_SIZE);

    *class_slots(&space->classes[class_id], slab) = block.state;
    REQUIRE_EQ(block_find(space, HEAP_SIZE, &block), CAUSE_NOT_ALLOCATED);
    REQUIRE(!run_next(space, slab, space->page_limit, &run));
}
