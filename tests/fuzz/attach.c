/* shmheap_attach() on a garbled heap. One that it refuses must be left as it was; on one that it
 * accepts, no call may crash, hang, or give memory outside the buffer. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "common/segment.h"
#include "lib/buffer.h"
#include "tests/fuzz/furnish.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/script.h"

enum {
    BYTES = FURNISH_SIZE,
    SHIFT_MAX = 32,
};

static char *original;
static size_t metadata_bytes; /* and a little more, for the segment to slide in */
static char *garbled;
static char *allocation; /* the buffer is in it, so ASan guards both ends */
static char *buffer;

static shmheap *join(void *context)
{
    static shmheap *heap;

    return heap ? heap : (heap = shmheap_attach(context, BYTES));
}

static void touch(void *block, size_t size)
{
    uintptr_t offset = (uintptr_t)block - (uintptr_t)buffer;

    EXPECT(!block || (offset < BYTES && size <= BYTES - offset));
}

static int use_name(void *heap, const char *name, size_t length)
{
    void *block = shmheap_lookup(heap, name, &length);

    touch(block, length);
    touch(block, shmheap_usable_size(heap, block));
    shmheap_unpublish(heap, name);
    shmheap_free(heap, block);
    return 0;
}

static void use_names(shmheap *heap, const char *name)
{
    shmheap_publish(heap, name, shmheap_alloc(heap, 1), 1);
    shmheap_list(heap, use_name, heap);
}

static void use_blocks(shmheap *heap, const char *name)
{
    struct shmheap_stats stats = {.size = sizeof(stats)};

    (void)name;
    for (size_t size = 16; size < BYTES; size += size / 2) {
        void *block = shmheap_alloc(heap, size);

        touch(block, size);
        touch(shmheap_acquire(heap, shmheap_share(heap, block)), size);
    }
    shmheap_stat(heap, &stats);
}

static void use_channel(shmheap *heap, const char *name)
{
    struct shmheap_channel_opts opts = {.size = sizeof(opts)};
    struct shmheap_channel_stats stats = {.size = sizeof(stats)};

    if (strcmp(name, FURNISHED_SECOND) == 0) {
        opts.kind = SHMHEAP_CHANNEL_BROADCAST;
        opts.flags = SHMHEAP_CHANNEL_FROM_LATEST;
    }

    shmheap_channel *channel = shmheap_channel_open(heap, name, &opts);

    for (int i = 0; channel && i < 6; i++) {
        size_t length = 0;
        void *block = shmheap_recv(channel, &length, 0);

        touch(block, length);
        shmheap_free(heap, block);
        shmheap_send(channel, shmheap_alloc(heap, 16), 16, 0);
    }
    shmheap_channel_stat(channel, &stats);
    shmheap_channel_remove(heap, name);
    shmheap_channel_close(channel);
}

static void use_pool(shmheap *heap, const char *name)
{
    shmheap_pool *pool = shmheap_pool_open(heap, name, NULL);
    struct shmheap_pool_stats stats = {.size = sizeof(stats)};

    shmheap_pool_stat(pool, &stats);
    for (int i = 0; pool && i < 6; i++) {
        void *object = shmheap_pool_get(pool);

        touch(object, stats.object_size);
        if (i % 3 == 0)
            shmheap_pool_put(pool, object);
    }
    shmheap_pool_remove(heap, name);
    shmheap_pool_close(pool);
}

static void use_arena(shmheap *heap, const char *name)
{
    shmheap_arena *arena = shmheap_arena_open(heap, name, NULL);
    void *root = shmheap_arena_root(arena);

    touch(root, 1);
    touch(shmheap_arena_alloc(arena, 200), 200);
    shmheap_arena_unlink(arena, NULL, root, shmheap_alloc(heap, 9000));
    shmheap_arena_reset(arena);
    touch(shmheap_arena_alloc(arena, 9000), 9000);
    shmheap_arena_remove(heap, name);
    shmheap_arena_close(arena);
}

static void use_whole(shmheap *heap, const char *name)
{
    (void)name;
    shmheap_check(heap);
    shmheap_reset(heap);
}

static void (*const uses[])(shmheap *heap, const char *name) = {
    use_names, use_blocks, use_channel, use_pool, use_arena, use_whole,
};

enum {
    USES = sizeof(uses) / sizeof(*uses)
};

void target_prepare(void)
{
    struct heap heap;
    struct host host;

    original = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    garbled = calloc(1, BYTES);
    allocation = calloc(1, BYTES + SHIFT_MAX);
    segment_host(&host, -1);
    EXPECT(buffer_format(&heap, original, BYTES, &(struct buffer_settings){0}, 1, &host) ==
           CAUSE_NONE);
    furnish(join, original);
    script_survey(&heap);
    metadata_bytes = heap_blocks_offset(&heap) + SHIFT_MAX;

    for (uint32_t use = 0; use < USES; use++)
        for (uint64_t value = 0; value < 2; value++)
            fuzz_seed(&(struct step){STEP_ACT, .place = use, .value = value}, sizeof(struct step));
}

/* All the edits come first. The first action also says how far out of line the buffer lies. */
void target_run(const uint8_t *data, size_t size)
{
    struct script script;
    size_t acts = 0;

    script_read(&script, data, size);
    memcpy(garbled, original, metadata_bytes);
    for (size_t i = 0; i < script.count; i++)
        if (!step_edit(&script.steps[i], garbled))
            script.steps[acts++] = script.steps[i];

    buffer = allocation + (acts != 0 ? script.steps[0].shift % SHIFT_MAX : 0);
    memcpy(buffer, garbled, metadata_bytes);

    shmheap *heap = shmheap_attach(buffer, BYTES);

    EXPECT(heap || memcmp(buffer, garbled, metadata_bytes - SHIFT_MAX) == 0);
    for (const struct step *act = script.steps; heap && act < script.steps + acts; act++)
        uses[act->place % USES](heap, act->value % 2 ? FURNISHED_SECOND : FURNISHED_FIRST);
    EXPECT(acts != script.count || (heap && shmheap_check(heap) == 0));
    shmheap_close(heap);
}
