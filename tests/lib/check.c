/* The check passes a sound heap, and names each kind of planted damage with its place. */
#include <sys/stat.h>

#include "lib/heads.h"
#include "lib/roster.h"
#include "lib/stats.h"
#include "tests/harness/bare.h"
#include "tests/harness/harness.h"

enum {
    NOBODY = 99,
    HOLDERS = 8
};

/* One of everything. */
static struct heap *heap;
static const struct space *space;
static struct actor *owner;
static struct block small, large, shared, named;
static struct record *record; /* of `shared`, which has extensions */
static struct node_view view; /* of the bucket of `named` */

static void furnish(void)
{
    void *address;

    heap = bare_heap(64 * MIB);
    space = &heap->spaces[SPACE_BLOCKS];
    owner = bare_actor(heap);
    small = bare_alloc(owner, 100);
    large = bare_alloc(owner, 100 * KIB);
    shared = bare_alloc(owner, 1000);
    named = bare_alloc(owner, 5000);

    uint64_t ref = bare_share(owner, &shared);
    struct key key = bare_publish(owner, "name", &named);

    for (int i = 0; i < HOLDERS; i++)
        REQUIRE_EQ(hold_acquire(bare_actor(heap), ref, OBJECT_BLOCK, &address), CAUSE_NONE);
    record = record_of(heap, ref);
    node_view_open(&view, heap, key_bucket(&key, heap));
    REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 0);
}

static void strike_off(void *context, const struct damage *damage)
{
    struct damage *wanted = context;

    if (damage->kind == wanted->kind && damage->offset == wanted->offset)
        wanted->kind = DAMAGE_NONE;
}

static void require_damage(enum damage_kind kind, const volatile void *word)
{
    struct damage wanted = {kind, heap_offset_of(heap, word)};

    bare_check(heap, strike_off, &wanted);
    if (wanted.kind != DAMAGE_NONE)
        FAIL("the check did not report %s damage at the planted place", damage_name(kind));
}

/* Stores a wrong value, requires the check to report it at `place`, and puts the right one back. */
#define REQUIRE_FOUND_AT(word, value, kind, place)                                                 \
    do {                                                                                           \
        uint64_t sound_ = *(word);                                                                 \
        *(word) = (value);                                                                         \
        require_damage(kind, place);                                                               \
        *(word) = (__typeof__(*(word) + 0))sound_;                                                 \
        REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 0);                                  \
    } while (0)
#define REQUIRE_FOUND(word, value, kind) REQUIRE_FOUND_AT(word, value, kind, word)

TEST(accounts_for_every_byte_and_agrees_with_stats)
{
    static struct stats_scan scan;

    furnish();
    stats_begin(&scan, heap);
    while (!stats_step(&scan))
        continue;

    struct check check = bare_check(heap, NULL, NULL);

    REQUIRE_EQ(check.accounted.used_bytes, small.size + large.size + shared.size + named.size);
    REQUIRE_EQ(check.accounted.used_bytes, scan.stats.used_bytes);
    REQUIRE_EQ(check.accounted.free_bytes + check.accounted.slack_bytes, scan.stats.free_bytes);
}

TEST(commits_no_memory)
{
    struct stat before;
    struct stat after;

    heap = bare_heap(TEST_SCALED(1024 * GIB));
    owner = bare_actor(heap);
    bare_alloc(owner, TEST_SCALED(500 * GIB));
    small = bare_alloc(owner, 16);
    bare_publish(owner, "name", &small);
    REQUIRE_EQ(fstat(heap->host.fd, &before), 0);
    REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 0);
    REQUIRE_EQ(fstat(heap->host.fd, &after), 0);
    REQUIRE_EQ(after.st_blocks, before.st_blocks);
}

TEST(finds_a_damaged_header_or_roster)
{
    furnish();
    REQUIRE_FOUND_AT(&heap->header->shape.buckets, 2, DAMAGE_HEADER, heap->header);
    REQUIRE_FOUND_AT(&space->header->high_water, UINT32_MAX, DAMAGE_HEADER, heap->header);
    REQUIRE_FOUND(&owner->entry->state, 7, DAMAGE_CLIENT);
    REQUIRE_FOUND(&owner->seat->client, NOBODY, DAMAGE_SEAT);
}

TEST(finds_damaged_runs)
{
    furnish();

    _Atomic uint64_t *word = &space->pages[large.page];
    _Atomic uint64_t *unused = &space->pages[space->page_limit - 1];

    REQUIRE_FOUND(word, page_make(large.state, UINT32_MAX), DAMAGE_PAGE);
    REQUIRE_FOUND(word, page_make(large.state, 0), DAMAGE_PAGE);
    REQUIRE_FOUND(word, page_make(large.state, shared.page - large.page + 1), DAMAGE_OVERLAP);
    REQUIRE_FOUND(word, page_make(state_make(TAG_HELD, NOBODY), 1), DAMAGE_LEAK);
    REQUIRE_FOUND(unused, page_make(state_make(TAG_CLAIM, owner->client), 1), DAMAGE_CLAIM);
    REQUIRE_FOUND_AT(word, 0, DAMAGE_HEAD, &space->heads[large.page / 64]);
    REQUIRE_FOUND_AT(&space->heads[large.page / 64], 0, DAMAGE_HEAD, word);
    REQUIRE_FOUND_AT(&space->zones[0], 0, DAMAGE_HEAD, word);
}

TEST(finds_damaged_slabs)
{
    furnish();

    _Atomic uint64_t *word = &space->pages[small.page];
    _Atomic uint32_t *past_the_end = small.slot + space->classes[slab_word_class(small.word)].count;

    REQUIRE_FOUND(word, slab_word(0, CLASS_MAX - 1), DAMAGE_PAGE);
    REQUIRE_FOUND(word, slab_word(SEAT_LIMIT - 1, slab_word_class(small.word)), DAMAGE_SLAB_OWNER);
    REQUIRE_FOUND(small.slot, state_make(TAG_CLAIM, 1), DAMAGE_STATE);
    REQUIRE_FOUND(small.slot, state_make(TAG_HELD, NOBODY), DAMAGE_LEAK);
    REQUIRE_FOUND(past_the_end, small.state, DAMAGE_STRAY_SLOT);
    REQUIRE_FOUND(&space->slot_tiers[0][1000000], small.state, DAMAGE_STRAY_SLOT);
    REQUIRE_FOUND_AT(&owner->entry->footprints[FOOTPRINT_BLOCKS], 0, DAMAGE_SLAB_OWNER, word);
}

TEST(finds_damaged_records)
{
    furnish();

    uint64_t generation = generation_of(record->header);
    struct record *extension = record_of(heap, record->links[CHAIN_HOLDERS]);
    struct record *unused = &heap->records[RECORD_GROUP - 1];

    REQUIRE_FOUND(small.slot, shared.state, DAMAGE_SHARE);
    REQUIRE_FOUND_AT(shared.slot, STATE_FREE, DAMAGE_SHARE, &record->header);
    REQUIRE_FOUND_AT(&record->place, small.offset, DAMAGE_SHARE, &record->header);
    REQUIRE_FOUND(&unused->header, UINT64_MAX, DAMAGE_RECORD);
    REQUIRE_FOUND(&unused->header, header_make(RECORD_BUILDING, NOBODY, 0), DAMAGE_RECORD);
    REQUIRE_FOUND(&record->cells[1], cell_held(NOBODY, 1, generation), DAMAGE_CELL);
    REQUIRE_FOUND(&extension->cells[0], cell_named(1, 1, 1), DAMAGE_CELL);
    REQUIRE_FOUND_AT(&extension->header, 0, DAMAGE_CHAIN, &record->header);
    REQUIRE_FOUND_AT(&extension->links[0], record->links[CHAIN_HOLDERS], DAMAGE_CHAIN,
                     &record->header);
}

TEST(finds_a_shared_block_that_nothing_holds)
{
    heap = bare_heap(MIB);
    owner = bare_actor(heap);
    shared = bare_alloc(owner, 100);
    record = record_of(heap, bare_share(owner, &shared));
    record->cells[0] = cell_empty(generation_of(record->header));
    owner->entry->footprints[FOOTPRINT_RECORDS] = 0;
    require_damage(DAMAGE_UNHELD, &record->header);
}

TEST(finds_damaged_names)
{
    furnish();

    struct entry *entry = (struct entry *)view.next;
    _Atomic uint64_t *name_cell = chain_cell(heap, entry_pin(entry).cell);

    REQUIRE_FOUND(view.bucket, view.word + 1, DAMAGE_NODE);
    REQUIRE_FOUND_AT(&view.node->entry_words, 1000, DAMAGE_NODE, view.bucket);
    REQUIRE_FOUND_AT(&entry->key[0], 'x', DAMAGE_NAME, view.bucket);
    REQUIRE_FOUND_AT(&entry->key[0], entry->key[0] | UINT64_C(1) << 8 * strlen("name"), DAMAGE_NAME,
                     view.bucket);
    REQUIRE_FOUND_AT(&entry->cell, 0, DAMAGE_CELL, name_cell);
    REQUIRE_FOUND_AT(&entry->length, named.size + 1, DAMAGE_NAME, view.bucket);
    REQUIRE_FOUND_AT(view.bucket, 0, DAMAGE_CELL, name_cell);
}

static void churn(void *context)
{
    struct actor *actor = context;
    struct random random = random_new();
    struct block blocks[8] = {0};
    struct name_info info;
    void *address;

    for (;;) {
        struct block *block = &blocks[random_below(&random, COUNT_OF(blocks))];

        if (block->space)
            REQUIRE_EQ(hold_drop(actor, block), CAUSE_NONE);
        *block = bare_alloc(actor, random_size(&random, 64 * KIB));

        struct key key = bare_publish(actor, random_below(&random, 2) ? "a" : "b", block);

        if (!name_lookup(actor, &key, OBJECT_BLOCK, &address, &info))
            REQUIRE_EQ(hold_release(actor, info.ref), CAUSE_NONE);
        if (random_below(&random, 4) == 0)
            name_unpublish(actor, &key);
    }
}

static void fail_on_damage(void *context, const struct damage *damage)
{
    (void)context;
    FAIL("false alarm: %s at %ju", damage_name(damage->kind), (uintmax_t)damage->offset);
}

TEST(raises_no_alarm_beside_busy_stopped_and_dead_clients)
{
    heap = bare_heap(16 * MIB);
    for (int round = 0; round < 20; round++) {
        struct actor *actors[3];
        pid_t children[COUNT_OF(actors)];

        for (size_t i = 0; i < COUNT_OF(actors); i++)
            children[i] = child_start(churn, actors[i] = bare_actor(heap));
        for (int pass = 0; pass < 25; pass++)
            bare_check(heap, fail_on_damage, NULL);
        child_stop(children[0]);
        for (size_t i = 0; i < COUNT_OF(actors); i++) {
            child_kill(children[i]);
            bare_check(heap, fail_on_damage, NULL);
            bare_reap(actors[i]);
        }
    }
    REQUIRE_GE(records_end(heap), RECORD_GROUP);
}
