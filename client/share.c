/* Refs and names. */
#include <errno.h>

#include "client/debug/debug.h"
#include "client/reader.h"
#include "client/thread.h"
#include "lib/name.h"

_Static_assert(SHMHEAP_NAME_MAX == NAME_BYTES_MAX, "the public limit is the format's");
_Static_assert(SHMHEAP_ALIGNMENT_MAX == BLOCK_ALIGNMENT_MAX, "the public limit is the format's");

static enum cause share(const shmheap *heap, struct actor *actor, const void *address,
                        size_t length, uint64_t *ref)
{
    struct block block;
    enum cause cause = debug_is_on(heap) ? debug_share(actor, address, length) : CAUSE_NONE;

    if (cause || (cause = block_find_address(&heap->heap.spaces[SPACE_BLOCKS], address, &block)))
        return cause;
    if (length > block.size)
        return hold_verify(actor, &block) ? CAUSE_NOT_HELD : CAUSE_BAD_LENGTH;
    return hold_share(actor, &block, OBJECT_BLOCK, ref);
}

shmheap_ref shmheap_share(shmheap *heap, void *block)
{
    if (handle_is_reader(heap))
        return reader_share(heap, block);

    DEBUG_CALL(heap);
    struct actor *actor = thread_actor(heap);
    uint64_t ref = 0;

    return actor && error_status(share(heap, actor, block, 0, &ref)) == 0 ? ref : 0;
}

void *shmheap_acquire(shmheap *heap, shmheap_ref ref)
{
    if (handle_is_reader(heap))
        return reader_acquire(heap, ref);

    DEBUG_CALL(heap);
    struct actor *actor = thread_actor(heap);
    void *block = NULL;

    if (actor)
        error_status(hold_acquire(actor, ref, OBJECT_BLOCK, &block));
    if (debug_is_on(heap) && block)
        debug_gain(actor, block, DEED_ACQUIRED);
    return block;
}

/* The calling thread's actor and the name's key, or NULL with the error set. */
static struct actor *prepare(shmheap *heap, const char *name, struct key *key)
{
    struct actor *actor = thread_actor(heap);

    return actor ? error_pointer(key_init(key, actor->heap, NAMES_BLOCKS, name), actor) : NULL;
}

int shmheap_publish(shmheap *heap, const char *name, void *block, size_t length)
{
    DEBUG_CALL(heap);
    struct key key;
    struct actor *actor = prepare(heap, name, &key);
    uint64_t ref;

    if (!actor)
        return -errno;

    enum cause cause = share(heap, actor, block, length, &ref);

    return error_status(cause ? cause : name_publish(actor, &key, ref, length, NAME_REPLACE));
}

void *shmheap_lookup(shmheap *heap, const char *name, size_t *length)
{
    if (handle_is_reader(heap))
        return reader_lookup(heap, name, length);

    DEBUG_CALL(heap);
    struct key key;
    struct actor *actor = prepare(heap, name, &key);
    struct name_info info;
    void *block;

    if (!actor || error_status(name_lookup(actor, &key, OBJECT_BLOCK, &block, &info)) < 0)
        return NULL;
    if (debug_is_on(heap))
        debug_gain(actor, block, DEED_ACQUIRED);
    if (length)
        *length = (size_t)info.length;
    return block;
}

int shmheap_unpublish(shmheap *heap, const char *name)
{
    DEBUG_CALL(heap);
    struct key key;
    struct actor *actor = prepare(heap, name, &key);

    return actor ? error_status(name_unpublish(actor, &key)) : -errno;
}

struct listing {
    int (*visit)(void *context, const char *name, size_t length);
    void *context;
    int result;
};

static void list_one(void *context, const struct name_info *info)
{
    struct listing *listing = context;

    if (listing->result == 0)
        listing->result = listing->visit(listing->context, info->name, (size_t)info->length);
}

int shmheap_list(shmheap *heap, int (*visit)(void *context, const char *name, size_t length),
                 void *context)
{
    struct listing listing = {visit, context, 0};
    uint32_t cursor = 0;

    if (!heap || !visit)
        return error_format(EINVAL, "shmheap_list() needs a heap and a function to call");
    while (listing.result == 0 && name_list(&heap->heap, NAMES_BLOCKS, &cursor, list_one, &listing))
        continue;
    return listing.result;
}
