/* Pools as shmheapctl and the check see them. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/pool_chunk.h"
#include "tests/harness/bare.h"
#include "tests/harness/process.h"
#include "tests/pool/widget.h"

#define CTL(output, ...) ctl_run((const char *const[]){__VA_ARGS__, NULL}, output)

static void make_pool(shmheap *heap, const char *name, size_t size, size_t count)
{
    struct shmheap_pool_opts opts = widget_opts(size, count, 0);
    shmheap_pool *pool = shmheap_pool_open(heap, name, &opts);

    REQUIRE(pool);
    shmheap_pool_close(pool);
}

TEST(the_listing_has_each_pools_settings_and_counts)
{
    shmheap *heap = heap_start("16M");
    struct shmheap_pool_opts opts = widget_opts(100, 30000, 40000);
    char *table;

    opts.low_percent = 5;
    shmheap_pool *pool = widgets_open(heap, opts);
    widget_get(pool);
    widgets_cycle(pool, 10);
    make_pool(heap, "frames\033[2J", 100 * KIB, 3);

    json_t *pools = ctl_json("pools");
    const json_t *widgets = json_array_get(pools, 1);
    REQUIRE_EQ(json_array_size(pools), 2);
    REQUIRE_EQ(json_field(json_array_get(pools, 0), "size_bytes"), 300 * KIB);
    REQUIRE_CONTAINS(json_string_value(json_object_get(widgets, "name")), "widgets");
    REQUIRE_EQ(json_field(widgets, "object_size"), 100);
    REQUIRE_EQ(json_field(widgets, "count"), 30000);
    REQUIRE_EQ(json_field(widgets, "free_count"), 29999);
    REQUIRE_EQ(json_field(widgets, "initial_count"), 30000);
    REQUIRE_EQ(json_field(widgets, "max_count"), 40000);
    REQUIRE_EQ(json_field(widgets, "grow_percent"), 50);
    REQUIRE_EQ(json_field(widgets, "low_percent"), 5);
    json_decref(pools);

    REQUIRE_EQ(CTL(&table, "pools"), 0);
    REQUIRE_CONTAINS(table, "29,999");
    REQUIRE_CONTAINS(table, "frames");
    REQUIRE(!strchr(table, '\033'));
    free(table);
    REQUIRE_EQ(ctl_stat("names"), 0);
    shmheap_pool_close(pool);
    shmheap_close(heap);
}

TEST(a_listing_of_several_pages_is_whole_and_sorted)
{
    shmheap *heap = heap_start("16M");
    char name[16];

    for (int i = 0; i < 500; i++) {
        snprintf(name, sizeof(name), "%03d", i);
        make_pool(heap, name, 64, 0);
    }

    json_t *pools = ctl_json("pools");
    REQUIRE_EQ(json_array_size(pools), 500);
    for (size_t i = 0; i < 500; i++) {
        snprintf(name, sizeof(name), "%03zu", i);
        REQUIRE_CONTAINS(json_string_value(json_object_get(json_array_get(pools, i), "name")),
                         name);
    }
    json_decref(pools);
    shmheap_close(heap);
}

TEST(removing_pools_gives_their_memory_back)
{
    shmheap *heap = heap_start("16M");

    make_pool(heap, "small", 64, 5000);
    make_pool(heap, "not utf-8 \xff", MIB, 3);
    REQUIRE_EQ(usage_read().used_blocks, 5003);
    REQUIRE_EQ(CTL(NULL, "pools", "small"), 2);
    REQUIRE_EQ(CTL(NULL, "pools", "--remove"), 2);
    REQUIRE_EQ(CTL(NULL, "pools", "--remove", "missing", "small"), 1);
    REQUIRE_EQ(CTL(NULL, "pools", "--remove", "not utf-8 \xff"), 0);
    require_usage(USAGE_EMPTY);
    REQUIRE(shmheap_alloc(heap, 16 * MIB));
    shmheap_close(heap);
}

static void require_damage(_Atomic uint64_t *word, uint64_t wrong, const char *kind)
{
    uint64_t right = atomic_exchange(word, wrong);
    char *report;

    REQUIRE_EQ(CTL(&report, "check"), 1);
    REQUIRE_CONTAINS(report, kind);
    free(report);
    REQUIRE_EQ(CTL(NULL, "pools"), 0);
    atomic_store(word, right);
    require_check_passes();
}

TEST_ON_BOTH_SIZES(the_check_finds_damage_to_a_pool_and_the_listing_survives_it)
{
    shmheap *client = heap_start("16M");
    static struct heap heap;
    struct pool pool;
    size_t bytes;

    make_pool(client, "widgets", size, 200);
    void *segment = daemon_map_segment("default", &bytes);
    REQUIRE_EQ(heap_open(&heap, segment, bytes, &(struct host){.fd = -1}), CAUSE_NONE);

    uint64_t ref = bare_only_ref(&heap, NAMES_POOLS);

    REQUIRE(pool_peek(&pool, &heap, ref));

    uint32_t first = pool_chunk_after(&pool, NO_CHUNK);
    _Atomic uint64_t *link = &pool.space->links[first];
    _Atomic uint64_t *state =
        pool.size_class ? (void *)class_slots(pool.size_class, first) : &pool.space->pages[first];
    uint64_t neighbour = atomic_load(state) >> 32 << 32;

    require_damage(link, link_make(ref_record(ref), NO_CHUNK), "pool");
    require_damage(link, link_make(ref_record(ref), first), "pool");
    require_damage(link, UINT64_MAX, "pool");
    require_damage(&pool.header->first, 0, "pool");
    require_damage(&pool.header->tail, UINT64_MAX, "pool");
    require_damage(&pool.header->tail, pair_make(1, NO_CHUNK - 1), "pool");
    require_damage((void *)&pool.header->settings.object_size, UINT64_MAX, "pool");
    require_damage(state, neighbour | state_building(999), "leak");
    require_damage(state, neighbour | state_make(TAG_POOLED, 4), "state");
    shmheap_close(client);
}
