/* A bucket points to an immutable node that lists its names. To change it, build a new node and
 * swing the bucket with one CAS. An entry holds its block with a pin, a cell in the block's record,
 * and the bucket holds its node in the same way.
 *
 *   pin                       who leaves it            commit            recovery
 *   made, not in the bucket   its author, winning      CAS on the bucket drops it
 *                             its author, losing       CAS to EMPTY
 *   in the bucket             a publisher, replacing   CAS on the bucket leaves it
 *                             an unpublisher           CAS to EMPTY
 *   replaced                  that publisher           CAS to EMPTY      drops it
 *
 * Before it makes or replaces a pin, a writer notes it in its seat. Recovery need not know whether
 * the CAS on the bucket happened: it drops whichever noted pins the bucket does not refer to. Those
 * can never come back, and each is dropped by a CAS on its exact value, so nothing goes twice.
 *
 * A name exists while its entry is in the bucket and its pin is in its cell. So unpublishing needs
 * no memory. It then rebuilds the bucket without the dead entry, or its sweep does, since the seat
 * names the bucket. If the tables are too full for that, the next rebuild leaves the entry out.
 */
#include "lib/name.h"

enum {
    NEW_BLOCK,
    NEW_NODE,
    OLD_BLOCK,
    OLD_NODE
};

/* One attempt to rebuild a bucket. */
struct rebuild {
    struct actor *actor;
    const struct key *key;
    uint64_t ref; /* of the block to publish, or 0 to drop dead entries only */
    uint64_t length;
    struct node_view view;
    uint64_t words; /* of the entries of the new node */
    const struct entry *replaced;
    struct pin pins[SEAT_PINS];
};

/* Counts one more try at a bucket, if it may be made. Each lost try is another's success, which is
 * enough for a client; the daemon must not be held by a writer that changes a bucket for ever. */
static bool may_try(const struct heap *heap, uint32_t *tries)
{
    return heap->host.patience == 0 || ++*tries <= heap->host.patience;
}

static void announce(struct rebuild *rebuild, int which)
{
    struct pin_intent *intent = &rebuild->actor->seat->pins[which];

    owner_store(&intent->cell_value, rebuild->pins[which].value);
    owner_store(&intent->ref, rebuild->pins[which].ref);
}

static enum cause make_pin(struct rebuild *rebuild, int which, uint64_t ref)
{
    struct actor *actor = rebuild->actor;
    uint64_t value = cell_named(actor->seat_index, key_bucket(rebuild->key, actor->heap),
                                node_view_version(&rebuild->view));

    rebuild->pins[which] = (struct pin){ref, value, 0};
    announce(rebuild, which);
    return hold_pin(actor, CHAIN_NAMES, &rebuild->pins[which]);
}

/* Walks on to the next entry that the new node keeps. */
static struct entry *next_kept(const struct rebuild *rebuild, struct node_view *view,
                               struct key *key, struct pin *pin)
{
    struct entry *entry;

    while ((entry = node_view_next(view))) {
        *pin = entry_pin(entry);
        if (entry != rebuild->replaced && hold_is_pinned(rebuild->actor->heap, pin)) {
            entry_key(entry, view, key);
            break;
        }
    }
    return entry;
}

/* Reads what the bucket has now. False if it changed meanwhile. */
static bool survey(struct rebuild *rebuild)
{
    const struct heap *heap = rebuild->actor->heap;
    struct node_view view;
    struct key key;
    struct pin pin;

    node_view_open(&rebuild->view, heap, key_bucket(rebuild->key, heap));
    rebuild->pins[OLD_NODE] = node_view_pin(&rebuild->view);
    if (rebuild->ref != 0) {
        view = rebuild->view;
        rebuild->replaced = node_view_find(&view, rebuild->key);
        if (rebuild->replaced)
            rebuild->pins[OLD_BLOCK] = entry_pin(rebuild->replaced);
        rebuild->words = node_entry_words(rebuild->key);
    }
    for (view = rebuild->view; next_kept(rebuild, &view, &key, &pin);)
        rebuild->words += node_entry_words(&key);
    return node_view_is_current(&rebuild->view);
}

static void fill_node(struct rebuild *rebuild, struct node *node)
{
    struct node_view view = rebuild->view;
    uint64_t pending = rebuild->ref != 0 ? node_entry_words(rebuild->key) : 0;
    uint64_t used = 0;
    struct key key;
    struct pin pin;

    /* More than was surveyed means that the old node is gone, and the commit will fail. */
    for (struct entry *entry; (entry = next_kept(rebuild, &view, &key, &pin)) &&
                              used + pending + node_entry_words(&key) <= rebuild->words;) {
        if (pending != 0 && key_precedes(rebuild->key, &key)) {
            node_append(node, &used, rebuild->key, rebuild->length, &rebuild->pins[NEW_BLOCK]);
            pending = 0;
        }
        node_append(node, &used, &key, entry_length(entry), &pin);
    }
    if (pending != 0)
        node_append(node, &used, rebuild->key, rebuild->length, &rebuild->pins[NEW_BLOCK]);
    node_finish(node, used, &rebuild->pins[NEW_NODE]);
}

/* Leaves the new node held by its pin alone. */
static enum cause build_node(struct rebuild *rebuild, struct node **node)
{
    struct actor *actor = rebuild->actor;
    struct block block;
    void *address;
    uint64_t ref;
    enum cause cause =
        block_alloc(actor, SPACE_TABLES, node_size(rebuild->words), BLOCK_ALIGNMENT, &address);

    if (cause || (cause = block_find_address(&actor->heap->spaces[SPACE_TABLES], address, &block)))
        return cause;
    cause = hold_share(actor, &block, OBJECT_NODE, &ref);
    if (!cause)
        cause = make_pin(rebuild, NEW_NODE, ref);
    if (!cause)
        fill_node(rebuild, address);
    hold_drop(actor, &block);
    *node = address;
    return cause;
}

static void clear_intents(struct seat *seat)
{
    for (int i = 0; i < SEAT_PINS; i++)
        owner_store(&seat->pins[i].ref, 0);
}

/* Sets *won unless it fails or another writer changes the bucket first. */
static enum cause attempt(struct rebuild *rebuild, bool *won)
{
    struct actor *actor = rebuild->actor;
    struct node *node = NULL;
    enum cause cause = rebuild->ref != 0 ? make_pin(rebuild, NEW_BLOCK, rebuild->ref) : CAUSE_NONE;

    if (!cause && rebuild->words != 0)
        cause = build_node(rebuild, &node);
    announce(rebuild, OLD_BLOCK);
    announce(rebuild, OLD_NODE);
    *won = !cause && node_view_commit(&rebuild->view, actor->heap, node);
    hold_unpin(actor, &rebuild->pins[*won ? OLD_BLOCK : NEW_BLOCK]);
    hold_unpin(actor, &rebuild->pins[*won ? OLD_NODE : NEW_NODE]);
    clear_intents(actor->seat);
    return cause;
}

enum cause name_publish(struct actor *actor, const struct key *key, uint64_t ref, uint64_t length,
                        enum name_mode mode)
{
    enum cause cause = CAUSE_NONE;
    uint32_t tries = 0;

    for (bool won = false; !won && !cause;) {
        struct rebuild rebuild = {.actor = actor, .key = key, .ref = ref, .length = length};

        if (!may_try(actor->heap, &tries))
            return CAUSE_CONTENDED;
        if (!survey(&rebuild))
            continue;
        if (mode == NAME_IF_ABSENT && rebuild.replaced &&
            hold_is_pinned(actor->heap, &rebuild.pins[OLD_BLOCK]))
            return CAUSE_NAME_TAKEN;
        if (rebuild.words > node_words_max(actor->heap))
            return CAUSE_TABLES_FULL;
        cause = attempt(&rebuild, &won);
    }
    return cause;
}

enum cause name_rebuild(struct actor *actor, uint32_t bucket)
{
    struct key key;

    key_init_bucket(&key, bucket);
    return name_publish(actor, &key, 0, 0, NAME_REPLACE);
}

/* The search for one name. */
struct search {
    struct node_view view;
    struct pin pin;
    uint64_t length;
    uint32_t tries;
};

/* Finds the entry of a name, dead or not, as it was at one moment. */
static enum cause find(struct search *search, const struct heap *heap, const struct key *key)
{
    while (may_try(heap, &search->tries)) {
        node_view_open(&search->view, heap, key_bucket(key, heap));

        struct entry *entry = node_view_find(&search->view, key);

        if (entry) {
            search->pin = entry_pin(entry);
            search->length = entry_length(entry);
        }
        if (node_view_is_current(&search->view))
            return entry ? CAUSE_NONE : CAUSE_NO_NAME;
    }
    return CAUSE_CONTENDED;
}

enum cause name_lookup(struct actor *actor, const struct key *key, enum object_kind object,
                       void **address, struct name_info *info)
{
    const struct space *space =
        &actor->heap->spaces[object == OBJECT_BLOCK ? SPACE_BLOCKS : SPACE_TABLES];
    struct search search = {.tries = 0};
    enum cause cause;

    while (!(cause = find(&search, actor->heap, key))) {
        /* If the name goes after this, the lookup counts as having come first. */
        cause = hold_is_pinned(actor->heap, &search.pin)
                    ? hold_acquire(actor, search.pin.ref, object, address)
                    : CAUSE_STALE_REF;
        if (!cause && search.length > block_room_at(space, *address)) {
            hold_release(actor, search.pin.ref);
            return CAUSE_DAMAGED;
        }
        if (cause != CAUSE_STALE_REF) {
            *info = (struct name_info){key->text, search.pin.ref, search.length};
            return cause;
        }
        /* A pin outlives no block. Were this "no such name", a creator would try for ever. */
        if (hold_is_pinned(actor->heap, &search.pin))
            return CAUSE_DAMAGED;
        if (node_view_is_current(&search.view))
            return CAUSE_NO_NAME;
    }
    return cause;
}

enum cause name_unpublish(struct actor *actor, const struct key *key)
{
    return name_unpublish_ref(actor, key, 0);
}

static enum cause unpublish(struct actor *actor, const struct key *key, uint64_t ref)
{
    struct search search = {.tries = 0};
    enum cause cause;

    while (!(cause = find(&search, actor->heap, key))) {
        if ((ref == 0 || search.pin.ref == ref) && hold_unpin(actor, &search.pin)) {
            /* Only to take the dead entry out: the name is gone whether or not this works. */
            name_publish(actor, key, 0, 0, NAME_REPLACE);
            return CAUSE_NONE;
        }
        if (node_view_is_current(&search.view))
            return CAUSE_NO_NAME;
    }
    return cause;
}

enum cause name_unpublish_ref(struct actor *actor, const struct key *key, uint64_t ref)
{
    owner_store(&actor->seat->bucket, (uint64_t)key_bucket(key, actor->heap) + 1);

    enum cause cause = unpublish(actor, key, ref);

    owner_store(&actor->seat->bucket, 0);
    return cause;
}

/* Visits the names of a bucket that come after *after, and moves that on; false if the bucket
 * changes first. Going by order is what lets a listing carry on in the next node. */
static bool list_node(const struct heap *heap, uint32_t bucket, enum name_space space,
                      struct key *after, name_visitor visit, void *context)
{
    struct node_view view;
    struct key key;

    node_view_open(&view, heap, bucket);
    for (struct entry *entry; (entry = node_view_next(&view));) {
        struct pin pin = entry_pin(entry);
        struct name_info info = {key.text, pin.ref, entry_length(entry)};

        entry_key(entry, &view, &key);
        if (key_space(&key) == space && key_bucket(&key, heap) == bucket &&
            key_precedes(after, &key) && hold_is_pinned(heap, &pin) &&
            node_view_is_current(&view)) {
            *after = key;
            visit(context, &info);
        }
    }
    return node_view_is_current(&view);
}

bool name_list(const struct heap *heap, enum name_space space, uint32_t *cursor, name_visitor visit,
               void *context)
{
    struct key after;

    while (*cursor < heap->shape.buckets && !bucket_is_used(heap, *cursor))
        *cursor += BUCKETS_PER_PAGE - *cursor % BUCKETS_PER_PAGE;
    if (*cursor >= heap->shape.buckets)
        return false;
    key_init_bucket(&after, 0);
    for (uint32_t bucket = (*cursor)++, tries = 0; may_try(heap, &tries);)
        if (list_node(heap, bucket, space, &after, visit, context))
            return true;
    *cursor = NAME_LIST_CONTENDED;
    return false;
}

bool name_refers_to(const struct heap *heap, uint64_t ref, uint64_t cell_value)
{
    for (uint32_t tries = 0; may_try(heap, &tries);) {
        struct node_view view;

        node_view_open(&view, heap, cell_bucket(cell_value) & (heap->shape.buckets - 1));

        struct pin pin = node_view_pin(&view);
        struct entry *entry;
        bool found;

        while (!(found = pin.ref == ref && pin.value == cell_value) &&
               (entry = node_view_next(&view)))
            pin = entry_pin(entry);
        if (node_view_is_current(&view))
            return found && hold_is_pinned(heap, &pin);
    }
    return true;
}

static void recover_bucket(struct actor *actor, struct seat *seat)
{
    uint64_t bucket = atomic_load(&seat->bucket) - 1;

    if (bucket >= actor->heap->shape.buckets)
        return;
    if (bucket_is_used(actor->heap, (uint32_t)bucket))
        name_rebuild(actor, (uint32_t)bucket);
    owner_store(&seat->bucket, 0);
}

void name_recover(struct actor *actor, struct seat *seat)
{
    for (int i = 0; i < SEAT_PINS; i++) {
        struct pin pin = {atomic_load(&seat->pins[i].ref), atomic_load(&seat->pins[i].cell_value),
                          0};

        if (!record_of(actor->heap, pin.ref) || cell_kind(pin.value) != CELL_NAMED ||
            name_refers_to(actor->heap, pin.ref, pin.value))
            continue;

        struct cell_walk walk = chain_walk(actor->heap, pin.ref, CHAIN_NAMES);

        for (_Atomic uint64_t *cell; (cell = chain_next(&walk));) {
            pin.cell = chain_cell_id(&walk);
            /* A node's pin has the value of its block's, so the record must be the noted one. */
            if (atomic_load(cell) == pin.value && record_is_open(actor->heap, pin.ref))
                hold_unpin(actor, &pin);
        }
    }
    clear_intents(seat);
    recover_bucket(actor, seat);
    record_drop_spare(actor);
}
