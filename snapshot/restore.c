/* An arena's blocks must go back where they were. Named blocks go there too if they can, because
 * then whatever fitted in the heap fits again, however full it was. */
#include "snapshot/restore.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "common/errors.h"
#include "common/size.h"
#include "lib/arena.h"
#include "lib/place.h"
#include "lib/roster.h"
#include "snapshot/list.h"

struct made_arena {
    struct arena *arena;
    char name[NAME_BYTES_MAX + 1];
};

struct restoring {
    struct snapshot_input *input;
    struct snapshot_summary *summary;
    struct list arenas;
    uint64_t ref, size; /* of the latest block that is no arena's, which we hold; or 0 */
    bool ref_is_named;
    struct actor actor;
};

void snapshot_shape(const struct snapshot_input *input, struct shape *shape)
{
    shape->slab_shift = (uint32_t)__builtin_ctzll(input->header.grain);
}

/* Passes CAUSE_NONE. */
static bool require(const struct restoring *restoring, enum cause cause)
{
    struct snapshot_input *input = restoring->input;

    if (!cause)
        return true;
    if (cause == CAUSE_RESERVE_EMPTY)
        return failure_set(input->failure, ENOMEM,
                           "it does not fit in the reserve of this strict heap");
    if (cause_errno(cause) != ENOMEM)
        return input_refuse(input, cause_text(cause));
    return failure_set(
        input->failure, ENOMEM,
        "it does not fit in a heap of %s, and came from one of %s; use a larger heap",
        size_format(heap_size(restoring->actor.heap)).text,
        size_format(input->header.heap_bytes).text);
}

static bool read_key(struct restoring *restoring, enum name_space space, uint64_t bytes,
                     struct key *key)
{
    char name[NAME_BYTES_MAX + 1] = "";

    if (bytes > NAME_BYTES_MAX)
        return require(restoring, CAUSE_BAD_NAME);
    return input_read(restoring->input, name, bytes) &&
           (strlen(name) == bytes || input_refuse(restoring->input, "a name has a NUL in it")) &&
           require(restoring, key_init(key, restoring->actor.heap, space, name));
}

static bool restore_arena(struct restoring *restoring)
{
    struct actor *actor = &restoring->actor;
    struct snapshot_arena fields;
    struct object object;
    struct key key;

    if (!input_words(restoring->input, &fields, sizeof fields) ||
        !read_key(restoring, NAMES_ARENAS, fields.name_bytes, &key) ||
        !require(restoring, object_create(actor, OBJECT_ARENA, ARENA_SIZE, NULL, NULL, &object)) ||
        !require(restoring, name_publish(actor, &key, object.ref, 0, NAME_IF_ABSENT)))
        return false;
    hold_release(actor, object.ref);

    struct made_arena *made = list_add(&restoring->arenas, sizeof *made);

    if (!made)
        return failure_from_errno(restoring->input->failure, "list its arenas");
    made->arena = object.address;
    memcpy(made->name, key.text, fields.name_bytes);
    made->name[fields.name_bytes] = '\0';
    restoring->summary->arenas++;
    return true;
}

static const struct made_arena *arena_numbered(const struct restoring *restoring, uint64_t number)
{
    if (number != 0 && number <= restoring->arenas.count)
        return (const struct made_arena *)restoring->arenas.items + (number - 1);
    input_refuse(restoring->input, "an entry is for an arena that the file does not have");
    return NULL;
}

static bool restore_root(struct restoring *restoring)
{
    struct snapshot_root fields;
    const struct made_arena *made;

    if (!input_words(restoring->input, &fields, sizeof fields) ||
        !(made = arena_numbered(restoring, fields.arena)))
        return false;
    if (fields.torn > 1 || (fields.offset != 0 && fields.offset - ARENA_OFFSET_BIAS >=
                                                      restoring->input->header.heap_bytes))
        return input_refuse(restoring->input, "a root is out of range");
    if (fields.torn)
        summary_add_torn(restoring->summary, made->name);
    atomic_store(&made->arena->control, control_make(0, fields.offset));
    return fields.offset < heap_size(restoring->actor.heap) + ARENA_OFFSET_BIAS ||
           require(restoring, CAUSE_HEAP_FULL);
}

static bool make_arena_blocks(struct restoring *restoring, const struct snapshot_blocks *fields,
                              void **address)
{
    struct actor *actor = &restoring->actor;
    const struct made_arena *made = arena_numbered(restoring, fields->arena);
    struct block block;

    if (!made)
        return false;
    if (fields->position + fields->size * fields->count > heap_size(actor->heap))
        return require(restoring, CAUSE_HEAP_FULL);

    struct arena_view view = {.arena = made->arena};

    for (uint64_t i = 0; i < fields->count; i++) {
        if (!block_place(actor, fields->position + i * fields->size, fields->size,
                         fields->alignment, &block))
            return failure_set(restoring->input->failure, EINVAL,
                               "this heap has no place for a block of %" PRIu64
                               " bytes at its offset in arena \"%s\"; "
                               "give the heap the classes and reserve that it was saved with",
                               fields->size, made->name);
        if (!require(restoring,
                     arena_adopt(actor, &view, arena_owner(actor->heap, made->arena), &block)))
            return false;
    }
    *address = actor->heap->spaces[SPACE_BLOCKS].data + fields->position;
    return true;
}

/* A block that was freed would leave its contents where the next one expects zeros. */
static bool let_go(struct restoring *restoring)
{
    if (restoring->ref == 0)
        return true;
    hold_release(&restoring->actor, restoring->ref);
    restoring->ref = 0;
    return restoring->ref_is_named || input_refuse(restoring->input, "a block has no name");
}

static bool make_named_block(struct restoring *restoring, const struct snapshot_blocks *fields,
                             void **address)
{
    struct actor *actor = &restoring->actor;
    struct block block;
    enum cause cause = CAUSE_NONE;

    if (!let_go(restoring))
        return false;
    if (!block_place(actor, fields->position, fields->size, fields->alignment, &block) &&
        !(cause = block_alloc(actor, SPACE_BLOCKS, fields->size, fields->alignment, address)))
        cause = block_find_address(&actor->heap->spaces[SPACE_BLOCKS], *address, &block);
    if (cause)
        return require(restoring, cause);
    *address = block_address(&block);
    restoring->size = fields->size;
    restoring->ref_is_named = false;
    return require(restoring, hold_share(actor, &block, OBJECT_BLOCK, &restoring->ref));
}

/* Zeros are left as the holes that they are. */
static bool read_contents(struct snapshot_input *input, char *to, uint64_t size)
{
    for (struct snapshot_piece piece; size != 0;) {
        if (!input_words(input, &piece, sizeof piece))
            return false;
        if (piece.zeros > size || piece.bytes > size - piece.zeros)
            return input_refuse(input, "contents run past their block");
        if (!input_read(input, to + piece.zeros, piece.bytes))
            return false;
        to += piece.zeros + piece.bytes;
        size -= piece.zeros + piece.bytes;
    }
    return true;
}

static bool blocks_are_in_range(const struct snapshot_blocks *fields, uint64_t heap_bytes)
{
    return is_power_of_two(fields->alignment) && fields->alignment >= BLOCK_ALIGNMENT &&
           fields->alignment <= BLOCK_ALIGNMENT_MAX && fields->position % fields->alignment == 0 &&
           fields->position < heap_bytes && fields->size != 0 && fields->count != 0 &&
           fields->count <= (heap_bytes - fields->position) / fields->size &&
           (fields->count == 1 || (fields->arena != 0 && fields->size % fields->alignment == 0));
}

static bool restore_blocks(struct restoring *restoring)
{
    struct snapshot_input *input = restoring->input;
    struct snapshot_blocks fields;
    void *address = NULL;

    if (!input_words(input, &fields, sizeof fields))
        return false;
    if (!blocks_are_in_range(&fields, input->header.heap_bytes))
        return input_refuse(input, "a block's place, size or alignment is out of range");
    restoring->summary->blocks += fields.count;
    restoring->summary->block_bytes += fields.size * fields.count;
    return (fields.arena != 0 ? make_arena_blocks : make_named_block)(restoring, &fields,
                                                                      &address) &&
           read_contents(input, address, fields.size * fields.count);
}

static bool restore_name(struct restoring *restoring)
{
    struct snapshot_name fields;
    struct key key;

    if (!input_words(restoring->input, &fields, sizeof fields) ||
        !read_key(restoring, NAMES_BLOCKS, fields.name_bytes, &key))
        return false;
    if (restoring->ref == 0)
        return input_refuse(restoring->input, "a name has no block");
    restoring->ref_is_named = true;
    restoring->summary->names++;
    return require(restoring, fields.length > restoring->size
                                  ? CAUSE_BAD_LENGTH
                                  : name_publish(&restoring->actor, &key, restoring->ref,
                                                 fields.length, NAME_IF_ABSENT));
}

static bool restore_entry(struct restoring *restoring)
{
    uint64_t kind;

    if (!input_words(restoring->input, &kind, sizeof kind))
        return false;
    switch (kind) {
    case SNAPSHOT_ARENA:
        return restore_arena(restoring);
    case SNAPSHOT_BLOCKS:
        return restore_blocks(restoring);
    case SNAPSHOT_ROOT:
        return restore_root(restoring);
    case SNAPSHOT_NAME:
        return restore_name(restoring);
    default:
        return input_refuse(restoring->input, "an entry is of no known kind");
    }
}

bool snapshot_restore(struct snapshot_input *input, struct heap *heap,
                      struct snapshot_summary *summary)
{
    struct restoring restoring = {.input = input, .summary = summary, .actor.heap = heap};
    uint32_t client;

    *summary = (struct snapshot_summary){.file_bytes = input->header.file_bytes};
    if (!require(&restoring, roster_admit(heap, &(struct client_info){0}, &client)) ||
        !require(&restoring, actor_open(&restoring.actor, heap, client)))
        return false;

    bool good = true;

    while (good && input->position < input->header.file_bytes)
        good = restore_entry(&restoring);
    good = good && let_go(&restoring);
    actor_close(&restoring.actor);
    roster_release(heap, client);
    free(restoring.arenas.items);

    /* Even after a failure: if the file is damaged, that is the cause to report. */
    return input_finish(input) && good;
}
