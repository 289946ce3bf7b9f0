/* Refs, and the rule that a block lives exactly as long as something holds it. */
#include "tests/harness/harness.h"

static const size_t sizes[] = {0, 100, 20000, MIB};

TEST(a_ref_gives_another_client_the_same_bytes_without_a_copy)
{
    daemon_start("8M");
    shmheap *writer = client_connect();
    shmheap *reader = client_connect();

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        void *block = pattern_alloc(writer, sizes[i], 1);
        shmheap_ref ref = shmheap_share(writer, block);
        void *seen = shmheap_acquire(reader, ref);

        REQUIRE_PATTERN(seen, sizes[i], 1);
        REQUIRE(shmheap_share(writer, block) == ref && shmheap_share(reader, seen) == ref);
        REQUIRE_EQ(shmheap_usable_size(reader, seen), shmheap_usable_size(writer, block));
        pattern_fill(seen, sizes[i], 2);
        pattern_free(writer, block, sizes[i], 2);
        REQUIRE_EQ(ctl_stat("used_blocks"), 1);
        pattern_free(reader, seen, sizes[i], 2);
        REQUIRE_REFUSED(shmheap_acquire(writer, ref), ESTALE);
    }
    require_usage(USAGE_EMPTY);
}

TEST(holds_nest)
{
    enum {
        DEPTH = 70000
    }; /* past any 16-bit count */

    daemon_start("8M");
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, 100, 1);
    shmheap_ref ref = shmheap_share(heap, block);

    for (int i = 0; i < DEPTH; i++)
        REQUIRE(shmheap_acquire(heap, ref) == block);
    for (int i = 0; i < DEPTH; i++)
        REQUIRE(shmheap_free(heap, block) == 0);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);
    pattern_free(heap, block, 100, 1);
    REQUIRE_ERROR(shmheap_free(heap, block), EINVAL);
    require_usage(USAGE_EMPTY);
}

TEST(a_client_cannot_drop_more_holds_than_it_took)
{
    daemon_start("1M");
    shmheap *owner = client_connect();
    shmheap *guest = client_connect();
    void *block = pattern_alloc(owner, 100, 1);
    void *seen = shmheap_acquire(guest, shmheap_share(owner, block));

    pattern_free(guest, seen, 100, 1);
    REQUIRE_ERROR(shmheap_free(guest, seen), EPERM);
    pattern_free(owner, block, 100, 1);
    require_usage(USAGE_EMPTY);
}

TEST(the_last_of_many_holders_frees_the_block_in_any_order)
{
    enum {
        HOLDERS = 40
    };
    struct random random = random_new();
    shmheap *heaps[HOLDERS];
    void *held[HOLDERS];

    daemon_start("16M");
    for (size_t i = 0; i < HOLDERS; i++)
        heaps[i] = client_connect();

    for (size_t count = 1; count <= HOLDERS; count++) {
        held[0] = pattern_alloc(heaps[0], 100, count);
        shmheap_ref ref = shmheap_share(heaps[0], held[0]);
        for (size_t i = 1; i < count; i++)
            held[i] = shmheap_acquire(heaps[i], ref);

        for (size_t left = count; left > 0;) {
            size_t i = random_below(&random, count);

            if (!held[i])
                continue;
            pattern_free(heaps[0], shmheap_acquire(heaps[0], ref), 100, count);
            pattern_free(heaps[i], held[i], 100, count);
            held[i] = NULL;
            left--;
        }
        REQUIRE_REFUSED(shmheap_acquire(heaps[0], ref), ESTALE);
    }
    require_usage(USAGE_EMPTY);
}

TEST(a_ref_stays_stale_however_often_its_memory_is_reused)
{
    daemon_start("1M");
    shmheap *heap = client_connect();
    void *block = shmheap_alloc(heap, 100);
    shmheap_ref stale = shmheap_share(heap, block);

    for (int i = 0; i < 300000; i++) {
        REQUIRE(shmheap_free(heap, block) == 0);
        if (i % 100000 == 1)
            fill_free(heap, fill_heap(heap, 5000));
        block = shmheap_alloc(heap, 100);
        REQUIRE(shmheap_share(heap, block));
        REQUIRE_REFUSED(shmheap_acquire(heap, stale), ESTALE);
    }
}

TEST(a_shared_block_cannot_be_resized)
{
    daemon_start("1M");
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, 100, 1);

    REQUIRE(shmheap_acquire(client_connect(), shmheap_share(heap, block)));
    REQUIRE_REFUSED(shmheap_realloc(heap, block, 5000), EBUSY);
    pattern_free(heap, block, 100, 1);
}

TEST(close_drops_only_the_holds_of_that_connection)
{
    daemon_start("8M");
    shmheap *leaver = client_connect();
    shmheap *stayer = client_connect();
    shmheap_ref kept = shmheap_share(leaver, pattern_alloc(leaver, 100, 1));
    shmheap_ref lost = shmheap_share(leaver, pattern_alloc(leaver, 100, 2));
    void *block = shmheap_acquire(stayer, kept);

    REQUIRE(shmheap_acquire(leaver, kept) && shmheap_acquire(leaver, lost));
    pattern_alloc(leaver, MIB, 3);
    shmheap_close(leaver);

    REQUIRE_REFUSED(shmheap_acquire(stayer, lost), ESTALE);
    pattern_free(stayer, block, 100, 1);
    require_usage(USAGE_EMPTY);
}

struct race {
    shmheap *heap;
    _Atomic shmheap_ref latest;
    atomic_uint acquired;
};

enum {
    RACE_ACQUIRES = 20000
};

static void race_acquire(void *context)
{
    struct race *race = context;

    while (atomic_load(&race->acquired) < RACE_ACQUIRES) {
        shmheap_ref ref = atomic_load(&race->latest);
        void *block = shmheap_acquire(race->heap, ref);

        REQUIRE(block || errno == ESTALE);
        if (block) {
            pattern_free(race->heap, block, 64, ref);
            atomic_fetch_add(&race->acquired, 1);
        }
    }
}

static void *race_offer(struct race *race)
{
    void *block = shmheap_alloc(race->heap, 64);
    shmheap_ref ref = shmheap_share(race->heap, block);

    REQUIRE(ref);
    pattern_fill(block, 64, ref);
    atomic_store(&race->latest, ref);
    return block;
}

TEST(an_acquire_that_races_the_last_release_gets_the_block_or_estale)
{
    struct race *race = shared_new(sizeof(*race));
    pid_t children[6];

    daemon_start("8M");
    race->heap = client_connect();
    void *block = race_offer(race);
    for (size_t i = 0; i < COUNT_OF(children); i++)
        children[i] = child_start(race_acquire, race);

    while (atomic_load(&race->acquired) < RACE_ACQUIRES) {
        REQUIRE(shmheap_free(race->heap, block) == 0);
        block = race_offer(race);
        test_poll_children();
    }
    REQUIRE(shmheap_free(race->heap, block) == 0);
    for (size_t i = 0; i < COUNT_OF(children); i++)
        child_join(children[i]);
    wait_for_usage(USAGE_EMPTY);
}
