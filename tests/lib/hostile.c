/* Damage that must not lead an operation out of bounds or round a loop. */
#include <stdio.h>

#include "lib/arena.h"
#include "lib/channel.h"
#include "lib/heads.h"
#include "lib/holder.h"
#include "lib/object.h"
#include "tests/harness/bare.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"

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

TEST(an_index_too_wide_for_a_ref_finds_no_record)
{
    struct heap *heap = bare_heap(HEAP_SIZE);
    uint64_t ref = widely_held(heap);

    REQUIRE_EQ(record_peek_ref(heap, ref_record(ref)), ref);
    REQUIRE_EQ(record_peek_ref(heap, ref_record(ref) + RECORD_LIMIT), 0);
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

static struct node_view view_of(const struct heap *heap, const struct key *key)
{
    struct node_view view;

    node_view_open(&view, heap, key_bucket(key, heap));
    return view;
}

TEST(a_name_that_is_longer_than_its_block_gives_no_pointer_and_no_hold)
{
    static const uint64_t sizes[] = {100, 100 * KIB};
    struct heap *heap = bare_heap(HEAP_SIZE);
    struct actor *actor = bare_actor(heap);
    struct actor *reader = bare_actor(heap);
    struct name_info info;
    void *address;

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct block block = bare_alloc(actor, sizes[i]);
        struct key key = bare_publish(actor, "name", &block);
        struct node_view view = view_of(heap, &key);
        struct entry *entry = node_view_find(&view, &key);

        entry->length++;
        REQUIRE_EQ(name_lookup(reader, &key, OBJECT_BLOCK, &address, &info), CAUSE_DAMAGED);
        REQUIRE_EQ(hold_verify(reader, &block), CAUSE_NOT_HELD);
        entry->length--;
        REQUIRE_EQ(name_lookup(reader, &key, OBJECT_BLOCK, &address, &info), CAUSE_NONE);
        REQUIRE_EQ(info.length, block.size);
    }
}

TEST(a_message_that_is_longer_than_its_block_is_damage_and_is_dropped)
{
    struct heap *heap = bare_heap(HEAP_SIZE);
    struct actor *actor = bare_actor(heap);
    struct block block = bare_alloc(actor, 100);
    uint64_t ref = bare_share(actor, &block), length;
    struct channel_settings settings = {
        .kind = CHANNEL_QUEUE, .policy = POLICY_WAIT, .capacity = 1};
    struct ring ring;
    struct key key;
    void *address;

    REQUIRE_EQ(key_init(&key, heap, NAMES_CHANNELS, "subject"), CAUSE_NONE);
    REQUIRE_EQ(channel_open(actor, &key, &settings, &ring), CAUSE_NONE);
    REQUIRE_EQ(channel_send(actor, &ring, block_address(&block), block.size), CAUSE_NONE);
    REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 0);

    record_of(heap, ref)->note++;
    REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 1);
    REQUIRE_EQ(channel_receive(actor, &ring, NULL, &address, &length), CAUSE_DAMAGED);
    REQUIRE_EQ(block_find(block.space, block.offset, &block), CAUSE_NOT_ALLOCATED);
}

TEST(a_root_outside_the_heap_is_damage_and_gives_no_pointer)
{
    static struct heap heap;
    struct object object;
    size_t bytes;

    daemon_start("4M");

    shmheap_arena *arena = shmheap_arena_open(client_connect(), "subject", NULL);
    void *segment = daemon_map_segment("default", &bytes);

    REQUIRE_EQ(heap_open(&heap, segment, bytes, &(struct host){.fd = -1}), CAUSE_NONE);
    REQUIRE(object_peek(&heap, bare_only_ref(&heap, NAMES_ARENAS), OBJECT_ARENA, &object));

    _Atomic uint64_t *control = &((struct arena *)object.address)->control;

    *control = control_make(0, ARENA_OFFSET_BIAS + heap_size(&heap) - BLOCK_ALIGNMENT);
    REQUIRE(shmheap_arena_root(arena));
    require_check_passes();

    *control += BLOCK_ALIGNMENT;
    REQUIRE(!shmheap_arena_root(arena) && errno == EUCLEAN);
    REQUIRE_EQ(ctl_run((const char *[]){"check", NULL}, NULL), 1);
    shmheap_arena_close(arena);
}

/* The next long name that falls in bucket 0. */
static struct key colliding_key(const struct heap *heap)
{
    static unsigned number;
    char name[NAME_BYTES_MAX + 1];
    struct key key;

    do {
        snprintf(name, sizeof(name), "%-250u", number++);
        REQUIRE_EQ(key_init(&key, heap, NAMES_BLOCKS, name), CAUSE_NONE);
    } while (key_bucket(&key, heap) != 0);
    return key;
}

static void count_name(void *count, const struct name_info *info)
{
    (void)info;
    ++*(uint64_t *)count;
}

TEST(a_bucket_takes_names_up_to_its_limit_and_lists_them_all)
{
    struct heap *heap = bare_heap(HEAP_SIZE);
    struct actor *actor = bare_actor(heap);
    struct block block = bare_alloc(actor, 100);
    uint64_t ref = bare_share(actor, &block);
    struct key key = colliding_key(heap);
    uint64_t fit = node_words_max(heap) / node_entry_words(&key);
    uint64_t listed = 0;

    for (uint64_t i = 0; i < fit; i++, key = colliding_key(heap))
        REQUIRE_EQ(name_publish(actor, &key, ref, 0, NAME_REPLACE), CAUSE_NONE);
    REQUIRE_EQ(name_publish(actor, &key, ref, 0, NAME_REPLACE), CAUSE_TABLES_FULL);
    REQUIRE(name_list(heap, NAMES_BLOCKS, &(uint32_t){0}, count_name, &listed));
    REQUIRE_EQ(listed, fit);
    REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 0);
}

TEST(a_node_that_claims_all_the_tables_is_not_read_past_its_entries)
{
    struct heap *heap = bare_heap(HEAP_SIZE);
    struct actor *actor = bare_actor(heap);
    struct block block = bare_alloc(actor, 100);
    struct key key = bare_publish(actor, "name", &block);

    view_of(heap, &key).node->entry_words = UINT64_MAX;

    struct node_view view = view_of(heap, &key);

    REQUIRE_EQ(view.end - view.next, node_words_max(heap));
    REQUIRE(node_view_next(&view));
    REQUIRE(!node_view_next(&view));
}

static void rebuild_first_bucket(void *actor, const struct name_info *info)
{
    (void)info;
    REQUIRE_EQ(name_rebuild(actor, 0), CAUSE_NONE);
}

TEST(a_listing_says_when_it_has_lost_patience_with_a_writer)
{
    struct heap *heap = bare_heap(HEAP_SIZE);
    struct actor *actor = bare_actor(heap);
    struct block block = bare_alloc(actor, 100);
    uint32_t cursor = 0;

    for (int i = 0; i < 5; i++)
        bare_publish(actor, colliding_key(heap).text, &block);
    heap->host.patience = 6;
    REQUIRE(name_list(heap, NAMES_BLOCKS, &(uint32_t){0}, rebuild_first_bucket, actor));
    heap->host.patience = 5;
    REQUIRE(!name_list(heap, NAMES_BLOCKS, &cursor, rebuild_first_bucket, actor));
    REQUIRE_EQ(cursor, NAME_LIST_CONTENDED);
}

/* Each reading is a second after the last. */
static int64_t racing_clock(void)
{
    static int64_t now;

    return now += 1000000000;
}

static struct heap *heap_of_garbled_records(uint32_t count)
{
    struct heap *heap = bare_heap(HEAP_SIZE);

    for (uint32_t i = 0; i < count; i++)
        heap->records[i].header = UINT64_MAX;
    return heap;
}

TEST(a_check_that_overruns_its_slice_stops_at_the_next_record)
{
    struct heap *heap = heap_of_garbled_records(RECORD_GROUP);
    struct check check;
    uint64_t found = 0;

    heap->host.clock = racing_clock;
    check_begin(&check, heap, NULL, NULL);
    for (bool done = false; !done; found = check.damage_count) {
        done = check_step(&check);
        REQUIRE_LE(check.damage_count, found + 1);
    }
    REQUIRE_EQ(found, RECORD_GROUP);
}

TEST(a_check_ends_at_its_limit_of_findings)
{
    struct heap *heap = heap_of_garbled_records(2 * CHECK_FINDINGS_MAX);

    REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, CHECK_FINDINGS_MAX);
}
