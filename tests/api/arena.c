/* Arenas as groups of blocks: their lifetime, allocation, reset, and what the CLI shows. */
#include <stdlib.h>
#include <string.h>

#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

#define ON_BOTH_KINDS(name)                                                                        \
    static void name(const char *arena_name);                                                      \
    TEST(name##_in_a_named_arena)                                                                  \
    {                                                                                              \
        name("subject");                                                                           \
    }                                                                                              \
    TEST(name##_in_an_unnamed_arena)                                                               \
    {                                                                                              \
        name(NULL);                                                                                \
    }                                                                                              \
    static void name(const char *arena_name)

static shmheap *heap;
static shmheap_arena *arena;

static shmheap_arena *open_arena(const char *name)
{
    shmheap_arena *opened = shmheap_arena_open(heap, name, NULL);

    REQUIRE(opened);
    return opened;
}

static void begin(const char *size, const char *name)
{
    daemon_start(size);
    heap = client_connect();
    arena = open_arena(name);
}

static void *filled(shmheap_arena *from, size_t size, uint64_t tag)
{
    void *block = shmheap_arena_alloc(from, size);

    REQUIRE(block);
    pattern_fill(block, size, tag);
    return block;
}

static void require_whole_heap_is_free(void)
{
    require_usage(USAGE_EMPTY);

    void *block = shmheap_alloc(heap, ctl_stat("size_bytes"));

    REQUIRE(block);
    REQUIRE_EQ(shmheap_free(heap, block), 0);
}

static void end(const char *name)
{
    if (name)
        REQUIRE_EQ(shmheap_arena_remove(heap, name), 0);
    shmheap_arena_close(arena);
    require_whole_heap_is_free();
    shmheap_close(heap);
}

ON_BOTH_KINDS(random_work_keeps_contents_and_counts)
{
    struct random random = random_new();
    static struct {
        void *block;
        size_t size;
    } live[2000];
    uint64_t count = 0;

    begin("128M", arena_name);
    for (int step = 1; step <= 30000; step++) {
        size_t i = random_below(&random, COUNT_OF(live));

        if (live[i].block) {
            REQUIRE_PATTERN(live[i].block, live[i].size, i);
            REQUIRE_EQ(shmheap_arena_free(arena, live[i].block), 0);
            live[i].block = NULL;
            count--;
        } else {
            live[i].size = random_size(&random, 32 * KIB);
            live[i].block = filled(arena, live[i].size, i);
            count++;
        }
        if (step % 9000 == 0) {
            REQUIRE_EQ(ctl_stat("used_blocks"), count);
            require_check_passes();
            REQUIRE_EQ(shmheap_arena_reset(arena), 0);
            require_usage(USAGE_EMPTY);
            memset(live, 0, sizeof(live));
            count = 0;
        }
    }
    end(arena_name);
}

ON_BOTH_KINDS(freed_blocks_are_used_again)
{
    begin("32M", arena_name);
    for (int i = 0; i < 200000; i++)
        REQUIRE_EQ(shmheap_arena_free(arena, shmheap_arena_alloc(arena, 1000)), 0);
    REQUIRE_LE(ctl_stat("high_water_bytes"), 256 * KIB);
    end(arena_name);
}

ON_BOTH_KINDS(a_full_heap_is_refused_and_its_last_slot_is_found)
{
    void *first = NULL;
    size_t count = 0;

    begin("4M", arena_name);
    for (void *block; (block = shmheap_arena_alloc(arena, 64)); count++)
        first = first ? first : block;
    REQUIRE_EQ(errno, ENOMEM);
    REQUIRE_EQ(count, 4 * MIB / 64);
    REQUIRE_EQ(shmheap_arena_free(arena, first), 0);
    REQUIRE(shmheap_arena_alloc(arena, 64) == first);
    REQUIRE_REFUSED(shmheap_arena_alloc(arena, SIZE_MAX), ENOMEM);
    end(arena_name);
}

ON_BOTH_KINDS(emptied_slabs_make_way_for_a_large_block)
{
    static void *blocks[3000];

    begin("4M", arena_name);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled(arena, 1000, i);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        REQUIRE_EQ(shmheap_arena_free(arena, blocks[i]), 0);
    filled(arena, 2 * MIB, 0);
    end(arena_name);
}

ON_BOTH_KINDS(blocks_are_aligned_as_asked)
{
    begin("32M", arena_name);
    for (size_t alignment = 1; alignment <= SHMHEAP_ALIGNMENT_MAX; alignment *= 2) {
        for (int i = 0; i < 3; i++) {
            void *block = shmheap_arena_aligned_alloc(arena, alignment, 40);

            REQUIRE(block && (uintptr_t)block % alignment == 0);
        }
    }
    REQUIRE_REFUSED(shmheap_arena_aligned_alloc(arena, 48, 40), EINVAL);
    REQUIRE_REFUSED(shmheap_arena_aligned_alloc(arena, 0, 40), EINVAL);
    end(arena_name);
}

ON_BOTH_KINDS(only_the_holder_may_free)
{
    begin("8M", arena_name);

    shmheap_arena *other = open_arena(NULL);
    char *block = filled(arena, 100, 1);
    void *own = shmheap_alloc(heap, 100);

    REQUIRE_ERROR(shmheap_free(heap, block), EPERM);
    REQUIRE_REFUSED(shmheap_share(heap, block), EPERM);
    REQUIRE_ERROR(shmheap_arena_free(other, block), EPERM);
    REQUIRE_ERROR(shmheap_arena_free(arena, own), EPERM);
    REQUIRE_CONTAINS(shmheap_last_error(), "this arena does not hold it");
    REQUIRE_ERROR(shmheap_arena_free(arena, block + 16), EINVAL);
    REQUIRE_ERROR(shmheap_arena_free(arena, &block), EINVAL);
    REQUIRE_EQ(shmheap_arena_free(arena, NULL), 0);
    REQUIRE_EQ(shmheap_arena_free(arena, block), 0);
    REQUIRE_ERROR(shmheap_arena_free(arena, block), EINVAL);
    REQUIRE_EQ(shmheap_free(heap, own), 0);
    shmheap_arena_close(other);
    end(arena_name);
}

ON_BOTH_KINDS(reset_spares_other_arenas_and_clients)
{
    begin("8M", arena_name);

    shmheap_arena *other = open_arena("other");
    void *theirs = filled(other, 64, 1);
    void *own = pattern_alloc(heap, 64, 2);

    filled(arena, 64, 3);
    filled(arena, 100 * KIB, 4);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, shmheap_alloc(heap, 64)), 0);
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);
    REQUIRE_REFUSED(shmheap_arena_root(arena), ENOENT);
    require_usage((struct usage){128, 2});
    REQUIRE_PATTERN(theirs, 64, 1);
    pattern_free(heap, own, 64, 2);
    shmheap_arena_close(other);
    REQUIRE_EQ(shmheap_arena_remove(heap, "other"), 0);
    end(arena_name);
}

ON_BOTH_KINDS(reset_finds_blocks_all_over_a_large_heap)
{
    void *spacers[3];

    begin("1G", arena_name);
    for (size_t i = 0; i < COUNT_OF(spacers); i++) {
        spacers[i] = shmheap_alloc(heap, 300 * MIB);
        filled(arena, 100 << i, i);
        filled(arena, 100 * KIB, i);
        REQUIRE_EQ(shmheap_arena_link(arena, NULL, shmheap_arena_root(arena),
                                      shmheap_alloc(heap, 100 << i)),
                   0);
    }
    for (size_t i = 0; i < COUNT_OF(spacers); i++)
        REQUIRE_EQ(shmheap_free(heap, spacers[i]), 0);
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);
    require_usage(USAGE_EMPTY);
    end(arena_name);
}

static void build_and_park(void *built)
{
    shmheap_arena *unnamed = open_arena(NULL);

    filled(unnamed, 64, 1);
    filled(unnamed, MIB, 1);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, filled(arena, 64, 7)), 0);
    gate_open(built);
    child_park();
}

TEST(a_named_arena_outlives_its_writer_and_an_unnamed_one_does_not)
{
    struct gate *built = shared_new(sizeof(*built));

    begin("8M", "subject");

    pid_t child = child_start(build_and_park, built);

    gate_wait(built, 1);
    shmheap_arena_close(arena);
    shmheap_close(heap);
    child_kill(child);
    wait_for_usage((struct usage){64, 1});
    heap = client_connect();
    arena = open_arena("subject");
    REQUIRE_PATTERN(shmheap_arena_root(arena), 64, 7);
    end("subject");
}

static void use_inherited(void *unused)
{
    (void)unused;
    REQUIRE_REFUSED(shmheap_arena_alloc(arena, 64), EPERM);
    REQUIRE_EQ(shmheap_free(heap, shmheap_alloc(heap, 64)), 0);
    REQUIRE_REFUSED(shmheap_arena_alloc(arena, 64), EPERM);
    REQUIRE_CONTAINS(shmheap_last_error(), "fork");
    REQUIRE_ERROR(shmheap_arena_reset(arena), EPERM);
    shmheap_arena_close(arena);
}

TEST(a_forked_child_cannot_disturb_an_unnamed_arena)
{
    begin("8M", NULL);
    filled(arena, 64, 1);
    child_run(use_inherited, NULL);
    wait_for_usage((struct usage){64, 1});
    end(NULL);
}

TEST(a_removed_arena_lasts_while_it_is_open)
{
    struct shmheap_arena_opts existing = {sizeof(existing), SHMHEAP_ARENA_EXISTING};

    begin("8M", "subject");
    filled(arena, 64, 1);
    REQUIRE_EQ(shmheap_arena_remove(heap, "subject"), 0);
    REQUIRE_ERROR(shmheap_arena_remove(heap, "subject"), ENOENT);
    REQUIRE_REFUSED(shmheap_arena_open(heap, "subject", &existing), ENOENT);
    REQUIRE_CONTAINS(shmheap_last_error(), "no such arena");
    filled(arena, 64, 2);
    require_usage((struct usage){128, 2});
    end(NULL);
}

TEST(bad_arguments_are_refused)
{
    struct shmheap_arena_opts unknown = {sizeof(unknown), 1 << 20};
    struct shmheap_arena_opts existing = {sizeof(existing), SHMHEAP_ARENA_EXISTING};

    begin("8M", NULL);
    REQUIRE_REFUSED(shmheap_arena_open(heap, "", NULL), EINVAL);
    REQUIRE_REFUSED(shmheap_arena_open(heap, "a", &unknown), EINVAL);
    REQUIRE_REFUSED(shmheap_arena_open(heap, NULL, &existing), EINVAL);
    REQUIRE_REFUSED(shmheap_arena_open(NULL, "a", NULL), EINVAL);
    REQUIRE_REFUSED(shmheap_arena_alloc(NULL, 1), EINVAL);
    REQUIRE_REFUSED(shmheap_base(NULL), EINVAL);
    REQUIRE_ERROR(shmheap_arena_reset(NULL), EINVAL);
    REQUIRE_ERROR(shmheap_arena_remove(heap, NULL), EINVAL);
    shmheap_arena_close(NULL);
    end(NULL);
}

ON_BOTH_KINDS(only_closing_works_once_the_heap_is_closed)
{
    begin("8M", arena_name);

    void *block = filled(arena, 64, 1);

    shmheap_close(heap);
    heap = client_connect(); /* it may get the old handle's address */
    REQUIRE_EQ(shmheap_free(heap, shmheap_alloc(heap, 64)), 0);
    REQUIRE_REFUSED(shmheap_arena_alloc(arena, 64), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "heap has been closed");
    REQUIRE_REFUSED(shmheap_arena_root(arena), EINVAL);
    REQUIRE_ERROR(shmheap_arena_free(arena, block), EINVAL);
    REQUIRE_ERROR(shmheap_arena_link(arena, NULL, NULL, block), EINVAL);
    REQUIRE_ERROR(shmheap_arena_reset(arena), EINVAL);
    end(arena_name);
}

TEST(a_quota_counts_unnamed_arenas_and_unlinked_blocks)
{
    file_write("config", "[heap default]\nsize = 16M\nquota = 1M\n");
    daemon_start_with((const char *[]){"--config", "config", NULL});
    heap = client_connect();
    arena = open_arena(NULL);
    for (int round = 0; round < 2; round++) {
        size_t count = 0;

        filled(arena, 512 * KIB, 0);
        while (shmheap_arena_alloc(arena, KIB))
            count++;
        REQUIRE_EQ(errno, EDQUOT);
        REQUIRE_EQ(count, 512);
        REQUIRE_EQ(shmheap_arena_reset(arena), 0);
    }
    filled(arena, 512 * KIB, 0);
    shmheap_arena_close(arena);

    arena = open_arena("subject");

    void *linked = shmheap_alloc(heap, MIB);

    REQUIRE(linked);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, linked), 0);

    void *own = pattern_alloc(heap, MIB, 1);

    REQUIRE_ERROR(shmheap_arena_unlink(arena, NULL, linked, NULL), EDQUOT);
    pattern_free(heap, own, MIB, 1);
    REQUIRE_EQ(shmheap_arena_unlink(arena, NULL, linked, NULL), 0);
    REQUIRE_REFUSED(shmheap_alloc(heap, 1), EDQUOT);
    REQUIRE_EQ(shmheap_free(heap, linked), 0);
    REQUIRE(shmheap_alloc(heap, MIB));
    shmheap_arena_close(arena);
}

TEST(the_cli_lists_and_removes_arenas)
{
    char *output;

    begin("8M", "b\033[2J");
    shmheap_arena_close(open_arena("a"));
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, shmheap_alloc(heap, 64)), 0);
    filled(arena, 128, 1);
    filled(arena, 64 * KIB, 1);

    json_t *arenas = ctl_json("arenas");
    const json_t *second = json_array_get(arenas, 1);

    REQUIRE_EQ(json_array_size(arenas), 2);
    REQUIRE_EQ(json_field(json_array_get(arenas, 0), "used_blocks"), 0);
    REQUIRE_EQ(json_field(json_array_get(arenas, 0), "clients"), 0);
    REQUIRE_EQ(json_field(second, "used_blocks"), 3);
    REQUIRE_EQ(json_field(second, "used_bytes"), 64 + 128 + 64 * KIB);
    REQUIRE_EQ(json_field(second, "clients"), 1);
    REQUIRE_EQ(json_field(second, "root"),
               shmheap_to_offset(shmheap_base(heap), shmheap_arena_root(arena)));
    json_decref(arenas);
    REQUIRE_EQ(ctl_run((const char *[]){"arenas", NULL}, &output), 0);
    REQUIRE(strstr(output, "[2J") && !strchr(output, '\033'));
    free(output);

    REQUIRE_EQ(ctl_run((const char *[]){"arenas", "--remove", "b\033[2J", NULL}, NULL), 0);
    REQUIRE_EQ(ctl_run((const char *[]){"arenas", "--remove", "absent", NULL}, NULL), 1);
    REQUIRE(!strstr(varlink_call("io.shmheap.RemoveArena", "{'name':'a'}"), "error"));
    REQUIRE_CONTAINS(varlink_call("io.shmheap.ListArenas", "{}"), "[]");
    end(NULL);
}

TEST(a_heap_is_reset_only_when_it_has_no_clients)
{
    const char *const reset[] = {"reset", "default", NULL};

    begin("8M", "subject");

    void *block = pattern_alloc(heap, 100, 1);
    shmheap_ref ref = shmheap_share(heap, block);

    filled(arena, MIB, 1);
    REQUIRE_EQ(shmheap_publish(heap, "name", block, 100), 0);
    REQUIRE_EQ(ctl_run(reset, NULL), 1);
    REQUIRE_EQ(ctl_stat("used_blocks"), 2);
    shmheap_arena_close(arena);
    shmheap_close(heap);

    REQUIRE_EQ(ctl_run(reset, NULL), 0);
    REQUIRE_EQ(ctl_stat("size_bytes"), 8 * MIB);
    heap = client_connect();
    REQUIRE_REFUSED(shmheap_lookup(heap, "name", NULL), ENOENT);
    REQUIRE_REFUSED(shmheap_acquire(heap, ref), ESTALE);
    REQUIRE_ERROR(shmheap_arena_remove(heap, "subject"), ENOENT);
    require_whole_heap_is_free();
    shmheap_close(heap);
}
