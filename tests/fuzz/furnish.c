#include "tests/fuzz/furnish.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"

static const size_t sizes[] = {16, 200, 1000, 5000, 20000};

enum {
    SIZE_COUNT = sizeof(sizes) / sizeof(*sizes),
    NAMES = 20,
};

static void *must(void *pointer)
{
    EXPECT(pointer);
    return pointer;
}

/* Names alone hold most of these, with gaps between them, so compaction has work. */
static void add_names(shmheap *heap)
{
    void *gaps[NAMES];
    char name[SHMHEAP_NAME_MAX + 1];

    for (int i = 0; i < NAMES; i++) {
        size_t size = sizes[i % SIZE_COUNT];

        gaps[i] = must(shmheap_alloc(heap, size));

        void *block = must(shmheap_alloc(heap, size));

        snprintf(name, sizeof(name), "%0*d\xff", i == 0 ? 200 : 1, i);
        EXPECT(shmheap_publish(heap, name, block, size) == 0 && shmheap_free(heap, block) == 0);
    }
    for (int i = 0; i < NAMES; i++)
        EXPECT(shmheap_free(heap, gaps[i]) == 0);
}

static void add_holds(shmheap *const clients[])
{
    void *block = must(shmheap_alloc(clients[0], 100));

    EXPECT(shmheap_publish(clients[0], FURNISHED_FIRST, block, 100) == 0);
    EXPECT(shmheap_publish(clients[0], FURNISHED_SECOND, block, 0) == 0);
    for (int i = 0; i < FURNISH_CLIENTS; i++) {
        must(shmheap_lookup(clients[i], FURNISHED_FIRST, NULL));
        must(shmheap_alloc(clients[i], sizes[i % SIZE_COUNT]));
    }
    EXPECT(shmheap_share(clients[1], must(shmheap_alloc(clients[1], 9000))) != 0);
}

static void add_channel(shmheap *const clients[], const char *name,
                        struct shmheap_channel_opts opts)
{
    opts.size = sizeof(opts);
    opts.capacity = 4;

    shmheap_channel *sender = must(shmheap_channel_open(clients[0], name, &opts));
    shmheap_channel *receiver = must(shmheap_channel_open(clients[1], name, &opts));

    for (int i = 0; i < 3; i++)
        EXPECT(shmheap_send(sender, must(shmheap_alloc(clients[0], sizes[i])), 1, 0) == 0);
    must(shmheap_recv(receiver, NULL, 0));
}

static void add_pool(shmheap *const clients[], const char *name, size_t object_size)
{
    struct shmheap_pool_opts opts = {sizeof(opts), object_size, .initial_count = 2};

    for (int i = 0; i < 2; i++) {
        shmheap_pool *pool = must(shmheap_pool_open(clients[i], name, &opts));
        void *kept = must(shmheap_pool_get(pool));

        EXPECT(shmheap_pool_put(pool, must(shmheap_pool_get(pool))) == 0);
        EXPECT(i == 0 || shmheap_share(clients[i], kept) != 0);
    }
}

static void add_arena(shmheap *heap, const char *name)
{
    shmheap_arena *arena = must(shmheap_arena_open(heap, name, NULL));

    must(shmheap_arena_alloc(arena, 16));
    EXPECT(shmheap_arena_reset(arena) == 0);
    EXPECT(shmheap_arena_free(arena, must(shmheap_arena_alloc(arena, 200))) == 0);
    must(shmheap_arena_alloc(arena, 200));
    must(shmheap_arena_alloc(arena, 9000));
    EXPECT(shmheap_arena_link(arena, NULL, NULL, must(shmheap_calloc(heap, 1, 16))) == 0);
}

void furnish(shmheap *(*join)(void *context), void *context)
{
    shmheap *clients[FURNISH_CLIENTS];
    pid_t child = fork();
    int status;

    if (child != 0) {
        EXPECT(child > 0 && waitpid(child, &status, 0) == child && status == 0);
        return;
    }

    for (int i = 0; i < FURNISH_CLIENTS; i++)
        clients[i] = must(join(context));
    add_holds(clients);
    add_channel(clients, FURNISHED_FIRST, (struct shmheap_channel_opts){0});
    add_channel(clients, FURNISHED_SECOND,
                (struct shmheap_channel_opts){.kind = SHMHEAP_CHANNEL_BROADCAST,
                                              .max_subscribers = 3,
                                              .flags = SHMHEAP_CHANNEL_FROM_LATEST});
    add_pool(clients, FURNISHED_FIRST, 48);
    add_pool(clients, FURNISHED_SECOND, 6000);
    add_pool(clients + 2, NULL, 700);
    add_arena(clients[1], FURNISHED_FIRST);
    add_arena(clients[2], NULL);
    add_names(clients[3]);
    _exit(0);
}
