#include "lib/object.h"

#include "lib/arena_life.h"
#include "lib/channel.h"
#include "lib/pool_chunk.h"

enum cause object_create(struct actor *actor, enum object_kind kind, uint64_t size,
                         object_builder build, const void *context, struct object *object)
{
    struct block block;
    enum cause cause = block_alloc(actor, SPACE_TABLES, size, CACHE_LINE, &object->address);

    if (!cause)
        cause = block_find_address(&actor->heap->spaces[SPACE_TABLES], object->address, &block);
    if (cause)
        return cause;
    /* Word by word: a reader of the node that was here may still be looking. */
    for (uint64_t i = 0; i < block.size / sizeof(uint64_t); i++)
        if (hint_load((_Atomic uint64_t *)object->address + i) != 0)
            owner_store((_Atomic uint64_t *)object->address + i, 0);
    if (build)
        build(object->address, context);
    object->size = block.size;
    cause = hold_share(actor, &block, kind, &object->ref);
    if (cause)
        hold_drop(actor, &block);
    return cause;
}

enum cause object_open(struct actor *actor, const struct key *key, enum object_kind kind,
                       struct object *object)
{
    struct name_info info;
    enum cause cause = name_lookup(actor, key, kind, &object->address, &info);

    if (cause || object_peek(actor->heap, info.ref, kind, object))
        return cause;
    hold_release(actor, info.ref);
    return CAUSE_DAMAGED;
}

enum cause object_open_or_create(struct actor *actor, const struct key *key, enum object_kind kind,
                                 uint64_t size, object_builder build, const void *context,
                                 struct object *object)
{
    enum cause cause;

    while ((cause = object_open(actor, key, kind, object)) == CAUSE_NO_NAME) {
        cause = object_create(actor, kind, size, build, context, object);
        if (cause)
            break;
        cause = name_publish(actor, key, object->ref, 0, NAME_IF_ABSENT);
        if (cause)
            hold_release(actor, object->ref);
        if (cause != CAUSE_NAME_TAKEN)
            break;
    }
    return cause;
}

bool object_peek(const struct heap *heap, uint64_t ref, enum object_kind kind,
                 struct object *object)
{
    struct block block;

    if (!record_is_open(heap, ref) || hold_block(heap, ref_record(ref), &block) ||
        place_object(atomic_load(&record_of(heap, ref)->place)) != kind)
        return false;
    *object = (struct object){block_address(&block), ref, block.size};
    return record_is_open(heap, ref);
}

void object_destroy(struct actor *actor, uint64_t ref, const struct block *block)
{
    switch (place_object(atomic_load(&actor->heap->records[ref_record(ref)].place))) {
    case OBJECT_CHANNEL:
        channel_destroy(actor, &(struct object){block_address(block), ref, block->size});
        break;
    case OBJECT_POOL:
        pool_destroy(actor, ref, block);
        break;
    case OBJECT_ARENA:
        arena_destroy(actor, block);
        break;
    case OBJECT_BLOCK:
    case OBJECT_NODE:
    case OBJECT_LEDGER:
        break;
    }
}
