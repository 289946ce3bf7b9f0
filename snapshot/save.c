#include "snapshot/save.h"

#include <string.h>

#include "common/errors.h"
#include "lib/object.h"
#include "snapshot/catalog.h"
#include "snapshot/replacement.h"
#include "snapshot/save_arenas.h"

/* How many items from `first` on are names of one block. */
static size_t count_aliases(const struct catalog *catalog, size_t first)
{
    size_t end = first + 1;

    while (end < catalog->count && catalog->items[end].ref == catalog->items[first].ref)
        end++;
    return end - first;
}

static uint64_t measure(const struct heap *heap, const struct catalog *catalog)
{
    uint64_t bytes = 0;
    struct object object;

    for (size_t i = 0; i < catalog->count; i += count_aliases(catalog, i))
        if (object_peek(heap, catalog->items[i].ref, OBJECT_BLOCK, &object))
            bytes += object.size;
    return bytes;
}

/* Writes a block that the actor holds and its names, and lets go of it. */
static void save_held(struct output *output, struct actor *actor, const struct catalog_item *names,
                      size_t count)
{
    struct block block;
    bool sound = !hold_block(actor->heap, ref_record(names->ref), &block) &&
                 block.space->index == SPACE_BLOCKS;

    if (sound)
        output_blocks(output, 0, &block, 1);
    for (const struct catalog_item *item = names; item < names + count; item++) {
        struct snapshot_name fields = {item->length, strlen(item->name)};

        output_check(output, sound && item->length <= block.size ? CAUSE_NONE : CAUSE_DAMAGED,
                     item->name);
        output_entry(output, SNAPSHOT_NAME, &fields, sizeof fields, item->name);
        output->summary.names++;
    }
    hold_release(actor, names->ref);
}

/* For a name whose block has gone since the listing: it has another now, or has gone too. */
static void save_afresh(struct output *output, struct actor *actor, char *name)
{
    struct name_info info;
    struct key key;
    void *address;
    enum cause cause = key_init(&key, actor->heap, NAMES_BLOCKS, name);

    if (!cause)
        cause = name_lookup(actor, &key, OBJECT_BLOCK, &address, &info);
    if (!cause)
        save_held(output, actor, &(struct catalog_item){name, info.ref, info.length}, 1);
    else if (cause != CAUSE_NO_NAME)
        output_check(output, cause, name);
}

static void save_names(struct output *output, struct actor *actor, const struct catalog *catalog)
{
    for (size_t i = 0, count; i < catalog->count && !output->failed; i += count) {
        const struct catalog_item *names = &catalog->items[i];
        void *address;
        enum cause cause = hold_acquire(actor, names->ref, OBJECT_BLOCK, &address);

        count = count_aliases(catalog, i);
        if (!cause)
            save_held(output, actor, names, count);
        else if (cause != CAUSE_STALE_REF)
            output_check(output, cause, names->name);
        else
            for (size_t alias = 0; alias < count; alias++)
                save_afresh(output, actor, names[alias].name);
    }
}

/* Arenas come first, so that a restore has put their blocks in place before it allocates any. */
static bool save_all(struct output *output, struct actor *actor)
{
    enum cause cause = actor_open(actor, output->source->heap, output->source->client);

    if (cause)
        return failure_set(output->failure, cause_errno(cause), "cannot save the heap: %s",
                           cause_text(cause));

    struct catalog catalog = catalog_make(output, NAMES_BLOCKS);

    output->total_bytes = measure(actor->heap, &catalog);
    save_arenas(output, actor);
    save_names(output, actor, &catalog);
    catalog_free(&catalog);
    actor_close(actor);
    output_finish(output);
    return !output->failed;
}

bool snapshot_save(const struct snapshot_source *source, const char *path,
                   struct snapshot_summary *summary, struct failure *failure)
{
    struct output *output = calloc(1, sizeof *output);
    struct replacement replacement;
    struct actor actor;

    if (!output)
        return failure_from_errno(failure, "write %s", path);

    bool good = replacement_open(&replacement, path, failure);

    output->source = source;
    output->path = path;
    output->fd = replacement.fd;
    output->failure = failure;
    good = good && save_all(output, &actor) && replacement_commit(&replacement, failure);
    replacement_close(&replacement);
    *summary = output->summary;
    free(output);
    return good;
}
