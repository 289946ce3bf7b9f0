/* Each kind of bad input gets its error, and leaves the heap as it was. */
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/harness/harness.h"

static const size_t sizes[] = {48, 5000, 300000};

/* A heap with a live block of each size, none of which may be harmed. */
static struct {
    shmheap *heap;
    char *blocks[COUNT_OF(sizes)];
    struct usage usage;
} scene;

static shmheap *scene_begin(void)
{
    daemon_start("8M");
    scene.heap = client_connect();
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        scene.blocks[i] = pattern_alloc(scene.heap, sizes[i], i);
    scene.usage = usage_read();
    return scene.heap;
}

static void scene_end(void)
{
    require_usage(scene.usage);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        pattern_free(scene.heap, scene.blocks[i], sizes[i], i);
    require_usage(USAGE_EMPTY);
}

static void require_every_call_refuses(shmheap *heap, void *pointer, int error)
{
    REQUIRE_ERROR(shmheap_free(heap, pointer), error);
    REQUIRE(shmheap_last_error()[0]);
    REQUIRE_REFUSED(shmheap_realloc(heap, pointer, 10), error);
    REQUIRE_REFUSED(shmheap_usable_size(heap, pointer), error);
    REQUIRE_REFUSED(shmheap_share(heap, pointer), error);
    REQUIRE_ERROR(shmheap_publish(heap, "name", pointer, 0), error);
    REQUIRE_REFUSED(shmheap_lookup(heap, "name", NULL), ENOENT);
}

TEST(sizes_that_overflow_are_enomem)
{
    static const size_t huge[] = {
        SIZE_MAX,         SIZE_MAX - 15, SIZE_MAX - 4095,        SIZE_MAX - 2 * MIB,
        SIZE_MAX / 2 + 1, 4 * GIB + 16,  ((size_t)1 << 44) + 16, ((size_t)1 << 48) + 16,
    };
    shmheap *heap = scene_begin();

    for (size_t i = 0; i < COUNT_OF(huge); i++) {
        test_context("size %#zx", huge[i]);
        REQUIRE_REFUSED(shmheap_alloc(heap, huge[i]), ENOMEM);
        REQUIRE_REFUSED(shmheap_calloc(heap, huge[i], 2), ENOMEM);
        REQUIRE_REFUSED(shmheap_calloc(heap, huge[i], huge[i]), ENOMEM);
        REQUIRE_REFUSED(shmheap_aligned_alloc(heap, 64, huge[i]), ENOMEM);
        REQUIRE_REFUSED(shmheap_aligned_alloc(heap, SHMHEAP_ALIGNMENT_MAX, huge[i]), ENOMEM);
        for (size_t j = 0; j < COUNT_OF(sizes); j++)
            REQUIRE_REFUSED(shmheap_realloc(heap, scene.blocks[j], huge[i]), ENOMEM);
    }
    scene_end();
}

TEST(an_alignment_that_is_no_power_of_two_or_too_large_is_einval)
{
    static const size_t alignments[] = {0, 3, 24, 4097, 2 * SHMHEAP_ALIGNMENT_MAX, SIZE_MAX};
    shmheap *heap = scene_begin();

    for (size_t i = 0; i < COUNT_OF(alignments); i++) {
        REQUIRE_REFUSED(shmheap_aligned_alloc(heap, alignments[i], 100), EINVAL);
        REQUIRE_CONTAINS(shmheap_last_error(), "alignment");
    }
    scene_end();
}

TEST(a_freed_block_is_einval)
{
    shmheap *heap = scene_begin();

    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        void *block = shmheap_alloc(heap, sizes[i / 2]);

        REQUIRE(i % 2 || shmheap_share(heap, block));
        REQUIRE_EQ(shmheap_free(heap, block), 0);
        require_every_call_refuses(heap, block, EINVAL);
    }
    scene_end();
}

static void *free_twice(void *block)
{
    REQUIRE_EQ(shmheap_free(scene.heap, block), 0);
    REQUIRE_ERROR(shmheap_free(scene.heap, block), EINVAL);
    return NULL;
}

TEST(a_double_free_across_threads_is_einval)
{
    shmheap *heap = scene_begin();

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        void *block = shmheap_alloc(heap, sizes[i]);

        thread_join(thread_start(free_twice, block));
        REQUIRE_ERROR(shmheap_free(heap, block), EINVAL);
    }
    scene_end();
}

TEST(a_foreign_pointer_is_einval)
{
    shmheap *heap = scene_begin();
    shmheap *other = client_connect();
    void *from_malloc = malloc(100);
    char on_stack[16];

    require_every_call_refuses(heap, from_malloc, EINVAL);
    require_every_call_refuses(heap, on_stack, EINVAL);
    require_every_call_refuses(heap, (void *)16, EINVAL);
    require_every_call_refuses(heap, (void *)(UINTPTR_MAX - 15), EINVAL);
    require_every_call_refuses(other, scene.blocks[0], EINVAL);
    free(from_malloc);
    scene_end();
}

/* Covers interior pointers, free slots, free pages, the metadata and what lies beyond the heap. */
TEST(any_address_near_the_heap_that_starts_no_block_is_einval)
{
    shmheap *heap = scene_begin();
    uintptr_t middle = (uintptr_t)scene.blocks[0];

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        require_every_call_refuses(heap, scene.blocks[i] + 1, EINVAL);
        require_every_call_refuses(heap, scene.blocks[i] + 16, EINVAL);
        require_every_call_refuses(heap, scene.blocks[i] + sizes[i] - 1, EINVAL);
    }
    for (uintptr_t address = middle - 10 * MIB; address < middle + 10 * MIB; address += 16) {
        char *pointer = (char *)address;

        if (pointer != scene.blocks[0] && pointer != scene.blocks[1] && pointer != scene.blocks[2])
            REQUIRE_ERROR(shmheap_free(heap, pointer), EINVAL);
    }
    scene_end();
}

static void misuse_the_parents_blocks(void *context)
{
    (void)context;
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        require_every_call_refuses(scene.heap, scene.blocks[i], EPERM);
}

TEST(another_clients_block_is_eperm)
{
    shmheap *heap = scene_begin();

    child_run(misuse_the_parents_blocks, NULL);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        REQUIRE(shmheap_share(heap, scene.blocks[i]));
    child_run(misuse_the_parents_blocks, NULL);
    scene_end();
}

TEST(an_invented_ref_is_refused)
{
    struct random random = random_new();
    shmheap *heap = scene_begin();
    shmheap_ref real = shmheap_share(heap, scene.blocks[0]);
    uint64_t resident = ctl_stat("resident_bytes");

    REQUIRE_REFUSED(shmheap_acquire(heap, 0), EINVAL);
    for (unsigned i = 0; i < 100000; i++) {
        shmheap_ref ref = i < 64 ? real ^ (uint64_t)1 << i : random_next(&random) >> i % 64;

        if (ref != real)
            REQUIRE(!shmheap_acquire(heap, ref) && (errno == ESTALE || errno == EINVAL));
    }
    REQUIRE_LE(ctl_stat("resident_bytes"), resident + 256 * KIB);
    scene_end();
}

TEST(a_name_that_is_too_long_empty_or_null_is_refused)
{
    char too_long[SHMHEAP_NAME_MAX + 2] = "";
    shmheap *heap = scene_begin();

    memset(too_long, 'n', SHMHEAP_NAME_MAX + 1);
    const struct {
        const char *name;
        int error;
    } cases[] = {{too_long, EINVAL}, {"", EINVAL}, {NULL, EINVAL}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        REQUIRE_ERROR(shmheap_publish(heap, cases[i].name, scene.blocks[0], 1), cases[i].error);
        REQUIRE_CONTAINS(shmheap_last_error(), "name");
        REQUIRE_REFUSED(shmheap_lookup(heap, cases[i].name, NULL), cases[i].error);
        REQUIRE_ERROR(shmheap_unpublish(heap, cases[i].name), cases[i].error);
    }
    REQUIRE_REFUSED(shmheap_lookup(heap, too_long + 1, NULL), ENOENT);
    scene_end();
}

TEST(publishing_more_than_the_block_holds_is_einval)
{
    shmheap *heap = scene_begin();
    size_t usable = shmheap_usable_size(heap, scene.blocks[0]);

    REQUIRE_ERROR(shmheap_publish(heap, "name", scene.blocks[0], usable + 1), EINVAL);
    REQUIRE_ERROR(shmheap_publish(heap, "name", scene.blocks[0], SIZE_MAX), EINVAL);
    REQUIRE_ERROR(shmheap_publish(heap, "name", NULL, 0), EINVAL);
    REQUIRE_REFUSED(shmheap_lookup(heap, "name", NULL), ENOENT);
    scene_end();
}

TEST(a_null_heap_is_einval)
{
    char block[16];

    REQUIRE_REFUSED(shmheap_alloc(NULL, 1), EINVAL);
    REQUIRE_REFUSED(shmheap_calloc(NULL, 1, 1), EINVAL);
    REQUIRE_REFUSED(shmheap_aligned_alloc(NULL, 64, 1), EINVAL);
    REQUIRE_REFUSED(shmheap_realloc(NULL, block, 1), EINVAL);
    REQUIRE_ERROR(shmheap_free(NULL, block), EINVAL);
    REQUIRE_REFUSED(shmheap_usable_size(NULL, block), EINVAL);
    REQUIRE_REFUSED(shmheap_share(NULL, block), EINVAL);
    REQUIRE_REFUSED(shmheap_acquire(NULL, 1), EINVAL);
    REQUIRE_ERROR(shmheap_publish(NULL, "name", block, 1), EINVAL);
    REQUIRE_REFUSED(shmheap_lookup(NULL, "name", NULL), EINVAL);
    REQUIRE_ERROR(shmheap_unpublish(NULL, "name"), EINVAL);
    shmheap_close(NULL);
}

TEST(garbage_on_the_socket_leaves_the_heap_and_its_clients_alone)
{
    static const char *const openings[] = {"", "\x01shm", "{\"method\":"};
    struct random random = random_new();
    char garbage[1000];

    scene_begin();
    for (size_t i = 0; i < 200; i++) {
        const char *opening = openings[i % COUNT_OF(openings)];
        int fd = daemon_dial();

        pattern_fill(garbage, sizeof(garbage), random_next(&random));
        send(fd, opening, strlen(opening), MSG_NOSIGNAL);
        send(fd, garbage, random_size(&random, sizeof(garbage)), MSG_NOSIGNAL);
        shutdown(fd, SHUT_WR);
        while (recv(fd, garbage, sizeof(garbage), 0) > 0)
            continue;
        close(fd);
    }
    REQUIRE_EQ(ctl_stat("clients"), 1);
    scene_end();
}

/* The worst that overruns and writes after free can do: every byte of block memory changes. */
TEST(scribbling_over_all_block_memory_cannot_reach_allocator_state)
{
    struct random random = random_new();
    char *blocks[300];

    daemon_start("16M");
    shmheap *heap = client_connect();
    size_t whole = largest_block(heap, 16 * MIB);
    char *everything = shmheap_alloc(heap, whole);
    REQUIRE_EQ(shmheap_free(heap, everything), 0);

    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        REQUIRE((blocks[i] = shmheap_alloc(heap, random_size(&random, 100000))));
    shmheap_ref ref = shmheap_share(heap, blocks[0]);
    REQUIRE_EQ(shmheap_publish(heap, "name", blocks[2], 0), 0);
    for (size_t i = 1; i < COUNT_OF(blocks); i += 2)
        REQUIRE_EQ(shmheap_free(heap, blocks[i]), 0);
    struct usage before = usage_read();

    pattern_fill(everything, whole, random_next(&random));

    require_usage(before);
    REQUIRE(shmheap_acquire(heap, ref) == blocks[0] && shmheap_free(heap, blocks[0]) == 0);
    REQUIRE(shmheap_lookup(heap, "name", NULL) == blocks[2] && shmheap_free(heap, blocks[2]) == 0);
    REQUIRE_EQ(shmheap_unpublish(heap, "name"), 0);
    fill_free(heap, fill_heap(heap, 48));
    for (size_t i = 0; i < COUNT_OF(blocks); i += 2)
        REQUIRE_EQ(shmheap_free(heap, blocks[i]), 0);
    require_usage(USAGE_EMPTY);
    REQUIRE_EQ(largest_block(heap, 16 * MIB), whole);
}
