/* Sources are taken from the top of a space and places from the bottom, until the two meet. So no
 * more is copied than there is room below, and what is left free is one range at the top. Every
 * move lowers an address, which is why packing ends.
 *
 * A node is not copied but rebuilt, by the operation that any publisher uses.
 */
#include "lib/pack.h"

#include "lib/name.h"

enum {
    COPY_CHUNK = 256 << 10,

    RUN_COST = 100,
    SLOT_COST = 2,
    RECORD_COST = 50,
    GROUP_COST = 200,
    MOVE_COST = 500,
    NODE_COST = 2000,
    BYTE_COST = 1, /* with the faults on both sides */
};

/* Takes a free slot from the slabs that are on offer, if the one it gets lies below `ceiling`. */
static bool take_offered_slot(struct cache *cache, uint32_t class_id, uint32_t ceiling,
                              struct block *block)
{
    void *address = cache_take(cache, class_id, false);

    if (!address || block_find_address(cache->space, address, block))
        return false;
    if (block->page < ceiling)
        return true;
    block_release(cache->actor, block);
    return false;
}

static void rewind_offers(struct cache *cache, uint32_t class_id)
{
    cache_flush(cache);
    cache->shelves[class_id].adopt_from = 0;
}

static bool take_slot_below(struct cache *cache, uint32_t class_id, uint32_t ceiling,
                            struct block *block)
{
    const struct space *space = cache->space;
    uint32_t slab;

    if (take_offered_slot(cache, class_id, ceiling, block))
        return true;
    rewind_offers(cache, class_id);
    if (take_offered_slot(cache, class_id, ceiling, block))
        return true;
    rewind_offers(cache, class_id);
    if (!run_claim(cache->actor, space, space->slab_pages, space->slab_pages, ceiling, &slab))
        return false;
    slab_commit(space, slab, slab_word(0, class_id));
    slab_mark_dirty(space, slab);
    return take_offered_slot(cache, class_id, ceiling, block);
}

/* Reserves a record for a node in a group below `ceiling` that is in use anyway. The gaps among the
 * records of blocks come first, since nothing else can win that memory back. */
static bool reserve_refuge(struct pack *pack, uint32_t ceiling, int64_t *budget)
{
    const struct heap *heap = pack->actor->heap;

    for (int use = 0; use < USE_COUNT; use++) {
        uint32_t *group = &pack->refuges[use];

        for (; (*group = hintset_next(&heap->spare_records[use], *group)) < ceiling; ++*group) {
            *budget -= GROUP_COST;
            if (!bitmap_test(heap->vacant_groups, *group) &&
                record_reserve(pack->actor, USE_NODES, *group))
                return true;
        }
    }
    return false;
}

/* Rebuilds the bucket that holds this node, unless the two disagree. */
static void rebuild_node(struct pack *pack, const struct block *node, int64_t *budget)
{
    const struct heap *heap = pack->actor->heap;
    const struct record *record = &heap->records[state_payload(node->state)];

    *budget -= NODE_COST;
    for (int i = 0; i < RECORD_CELLS; i++) {
        uint64_t cell = atomic_load(&record->cells[i]);
        uint32_t bucket = cell_bucket(cell) & (heap->shape.buckets - 1);
        struct node_view view;

        if (cell_kind(cell) != CELL_NAMED)
            continue;
        node_view_open(&view, heap, bucket);
        if (view.node == block_address(node) &&
            node_size((uint64_t)(view.end - view.next)) <= node->size)
            pack->moves += name_rebuild(pack->actor, bucket) == CAUSE_NONE;
        break;
    }
    record_drop_spare(pack->actor);
}

void pack_advance_move(struct pack *pack, int64_t *budget)
{
    uint64_t size = pack->move.from.size;

    *budget -= MOVE_COST + BYTE_COST * (int64_t)min64(size, COPY_CHUNK);
    if (move_step(pack->actor, &pack->move, COPY_CHUNK) == MOVE_DONE) {
        pack->moves++;
        pack->moved_blocks++;
        pack->moved_bytes += size;
    }
}

static bool find_movable(const struct heap *heap, const struct space *space, uint64_t offset,
                         struct block *block)
{
    return !block_find(space, offset, block) &&
           move_candidate(heap, block, space->index == SPACE_BLOCKS ? OBJECT_BLOCK : OBJECT_NODE);
}

/* A slab that must stay is worth thinning out only if it is sparse: its pages can then be punched.
 */
static bool slab_is_worth_emptying(const struct heap *heap, const struct space *space,
                                   const struct run *slab, int64_t *budget)
{
    const struct size_class *size_class = &space->classes[slab_word_class(slab->word)];
    _Atomic uint32_t *slots = class_slots(size_class, slab->page);
    uint32_t used = 0;
    uint32_t movable = 0;
    struct block block;

    *budget -= SLOT_COST * (int64_t)size_class->count;
    for (uint32_t i = 0; i < size_class->count; i++) {
        uint32_t state = hint_load(&slots[i]);

        used += state != STATE_FREE;
        if (state_tag(state) == TAG_SHARED) {
            *budget -= RECORD_COST;
            movable += find_movable(
                heap, space, page_bytes(slab->page) + (uint64_t)i * size_class->size, &block);
        }
    }
    return movable != 0 && (movable == used || used <= size_class->count / 2);
}

static void pack_slab(struct pack *pack, const struct space *space, const struct run *slab,
                      int64_t *budget)
{
    struct actor *actor = pack->actor;
    uint32_t class_id = slab_word_class(slab->word);
    const struct size_class *size_class = &space->classes[class_id];
    struct block from;
    struct block to;

    if (!slab_is_worth_emptying(actor->heap, space, slab, budget))
        return;
    for (uint32_t i = 0; i < size_class->count; i++) {
        if (!find_movable(actor->heap, space,
                          page_bytes(slab->page) + (uint64_t)i * size_class->size, &from) ||
            !slab_is_common(from.word))
            continue;
        *budget -= MOVE_COST;
        if (!take_slot_below(&actor->caches[space->index], class_id, slab->page, &to))
            break;
        if (space->index == SPACE_TABLES) {
            block_release(actor, &to); /* which makes it the next that the cache gives out */
            reserve_refuge(pack, records_end(actor->heap) / RECORD_GROUP, budget);
            rebuild_node(pack, &from, budget);
        } else if (move_begin(actor, &pack->move, &from, &to)) {
            pack_advance_move(pack, budget);
        }
    }
    slab_settle(actor, space, slab->page);
}

/* In pages. What was asked for is not recorded, but the run has at least that where it is. */
static uint32_t run_alignment(const struct run *run)
{
    uint32_t bits = run->page | page_of(BLOCK_ALIGNMENT_MAX);

    return (run->word & PAGE_ALIGNED) != 0 ? bits & -bits : 1;
}

static void pack_run(struct pack *pack, const struct space *space, const struct run *run,
                     int64_t *budget)
{
    struct actor *actor = pack->actor;
    uint32_t pages = run->end - run->page;
    struct block from;
    struct block to;
    uint32_t page;

    if (!find_movable(actor->heap, space, page_bytes(run->page), &from) || from.word != run->word)
        return;
    *budget -= MOVE_COST;
    if (!run_claim(actor, space, pages, run_alignment(run), run->page, &page))
        return;
    run_commit(space, page,
               page_make(state_make(TAG_HELD, actor->client), pages) | (run->word & PAGE_ALIGNED));
    if (!block_find(space, page_bytes(page), &to))
        move_begin(actor, &pack->move, &from, &to);
}

static void begin_at(struct pack *pack, uint32_t window)
{
    pack->window = window;
    pack->page = 0;
    for (int use = 0; use < USE_COUNT; use++)
        pack->refuges[use] = 0;
}

void pack_space_begin(struct pack *pack, const struct space *space)
{
    uint32_t end = min32(atomic_load(&space->header->high_water), space_page_count(space));

    begin_at(pack, (uint32_t)divide_up(end, GROUP_PAGES));
}

bool pack_space_step(struct pack *pack, const struct space *space, int64_t *budget)
{
    for (struct run run; *budget > 0 && pack->window != 0; *budget -= RUN_COST) {
        uint32_t end = pack->window * GROUP_PAGES;

        if (pack->move.ref != 0) {
            pack_advance_move(pack, budget);
        } else if (!run_next(space, max32(pack->page, end - GROUP_PAGES), end, &run)) {
            pack->window--;
            pack->page = 0;
        } else {
            pack->page = run.end;
            if (slab_is_common(run.word) && !space_reserves(space, run.page))
                pack_slab(pack, space, &run, budget);
            else if (page_tag(run.word) == TAG_SHARED && space->index == SPACE_BLOCKS &&
                     !page_is_pooled(run.word))
                pack_run(pack, space, &run, budget);
        }
    }
    return pack->window == 0;
}

static bool record_is_node(const struct record *record)
{
    return header_is_open(atomic_load(&record->header)) &&
           place_object(atomic_load(&record->place)) == OBJECT_NODE;
}

static void pack_group(struct pack *pack, uint32_t group, int64_t *budget)
{
    const struct heap *heap = pack->actor->heap;
    uint32_t first = group * RECORD_GROUP;
    struct block node;

    for (uint32_t i = first; i < first + RECORD_GROUP; i++)
        if (hint_load(&heap->records[i].header) != 0 && !record_is_node(&heap->records[i]))
            return;
    for (uint32_t i = first; i < first + RECORD_GROUP; i++) {
        if (!record_is_node(&heap->records[i]) || hold_block(heap, i, &node))
            continue;
        if (!reserve_refuge(pack, group, budget))
            return;
        rebuild_node(pack, &node, budget);
    }
}

void pack_records_begin(struct pack *pack)
{
    begin_at(pack, records_end(pack->actor->heap) / RECORD_GROUP);
}

bool pack_records_step(struct pack *pack, int64_t *budget)
{
    for (; *budget > 0 && pack->window != 0; *budget -= GROUP_COST)
        if (!bitmap_test(pack->actor->heap->vacant_groups, --pack->window))
            pack_group(pack, pack->window, budget);
    return pack->window == 0;
}
