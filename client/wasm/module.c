/* What shmheap.wasm exports to shmheap.mjs: one heap, in the memory past the module's own.
 *
 * A call that fails returns 0 and leaves its cause for last_error().
 */
#include "lib/block.h"
#include "lib/buffer.h"
#include "lib/tally.h"

#define EXPORT(result, name, ...)                                                                  \
    __attribute__((visibility("default"))) result wasm_##name(__VA_ARGS__);                        \
    result wasm_##name(__VA_ARGS__)

extern char __heap_base[]; /* from the linker */

static struct heap heap;
static struct tally tally;
static struct actor actor;
static enum cause last_cause;

static bool succeeds(enum cause cause)
{
    last_cause = cause;
    return cause == CAUSE_NONE;
}

#define CAN_HAPPEN(cause)                                                                          \
    ((cause) == CAUSE_HEAP_FULL || (cause) == CAUSE_TOO_LARGE || (cause) == CAUSE_BLOCK_CAP ||     \
     (cause) == CAUSE_OUTSIDE_HEAP || (cause) == CAUSE_INTERIOR ||                                 \
     (cause) == CAUSE_NOT_ALLOCATED || (cause) == CAUSE_BAD_BUFFER ||                              \
     (cause) == CAUSE_BAD_MIN_ALIGNMENT)

/* cause_text() would bring in the texts of every feature, which are an eighth of the module. */
EXPORT(const char *, last_error, void)
{
#define RETURN_TEXT(name, number, text)                                                            \
    if (CAN_HAPPEN(CAUSE_##name) && last_cause == CAUSE_##name)                                    \
        return text;
    CAUSES(RETURN_TEXT)
    return "the heap's metadata is damaged";
}

/* The memory that must come before the heap's. */
EXPORT(uintptr_t, own_bytes, void)
{
    return (uintptr_t)__heap_base;
}

EXPORT(bool, format, size_t bytes, size_t min_alignment, uint32_t max_blocks)
{
    struct buffer_settings settings = {min_alignment, max_blocks};

    /* With no refs and no names, it needs no id of its own. */
    if (!succeeds(buffer_format(&heap, __heap_base, bytes, &settings, 0, &(struct host){.fd = -1})))
        return false;
    tally = (struct tally){.room = 0};
    heap.tally = max_blocks != 0 ? &tally : NULL;
    return succeeds(actor_open(&actor, &heap, BUFFER_CLIENT));
}

EXPORT(void *, alloc, size_t size)
{
    void *address;

    return succeeds(block_alloc(&actor, SPACE_BLOCKS, size, BLOCK_ALIGNMENT, &address)) ? address
                                                                                        : NULL;
}

static bool find(const void *address, struct block *block)
{
    return succeeds(block_find_address(&heap.spaces[SPACE_BLOCKS], address, block));
}

EXPORT(bool, free, const void *address)
{
    struct block block;

    if (!find(address, &block))
        return false;
    block_release(&actor, &block);
    return true;
}

EXPORT(void *, realloc, void *address, size_t size)
{
    struct block old;

    if (!find(address, &old))
        return NULL;
    if (block_resize(&actor, &old, size))
        return address;

    void *moved = wasm_alloc(size);

    /* Shrinking cannot fail: the block is large enough as it is. */
    if (!moved)
        return size <= old.size ? address : NULL;
    __builtin_memcpy(moved, address, (size_t)min64(size, old.size));
    block_release(&actor, &old);
    return moved;
}

/* The heap's size, its used bytes and its used blocks. */
EXPORT(const uint64_t *, stats, void)
{
    static uint64_t figures[3];
    struct tally_count used = tally_count(&heap);

    figures[0] = heap.shape.size;
    figures[1] = used.bytes;
    figures[2] = used.blocks;
    return figures;
}
