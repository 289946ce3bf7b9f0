#include "lib/ledger.h"

#include "lib/note.h"

enum {
    TABLES_SHARE = 4, /* the ledger takes a quarter of the tables, and the blobs a quarter of it */
    BLOB_BYTES_MAX = 16 << 20,
    NOTES_PER_BUCKET = 4,
};

static struct key ledger_key(const struct heap *heap)
{
    struct key key;

    key_init(&key, heap, NAMES_DEBUG, "ledger");
    return key;
}

static bool ledger_init(struct ledger *ledger, const struct heap *heap, const struct object *object)
{
    if (object->size < LEDGER_SIZE_MIN)
        return false;

    uint64_t blob_bytes = min64(object->size / TABLES_SHARE, BLOB_BYTES_MAX);
    uint64_t rest = object->size - sizeof(struct ledger_header) - blob_bytes;
    uint64_t bucket_bytes = sizeof(uint32_t) + NOTES_PER_BUCKET * sizeof(struct note);

    ledger->heap = heap;
    ledger->object = *object;
    ledger->blob_limit = (uint32_t)(blob_bytes / sizeof(uint64_t));
    /* An even count keeps the notes aligned. */
    ledger->bucket_count = (uint32_t)(rest / bucket_bytes) & ~1U;
    ledger->note_limit = ledger->bucket_count * NOTES_PER_BUCKET;
    ledger->header = object->address;
    ledger->blobs = (uint64_t *)(ledger->header + 1);
    ledger->buckets = (_Atomic uint32_t *)(ledger->blobs + ledger->blob_limit);
    ledger->notes = (struct note *)(ledger->buckets + ledger->bucket_count);
    return true;
}

/* Not object_create(), which would make every page of it resident. */
static enum cause ledger_create(struct actor *actor, void (*zero)(void *, size_t))
{
    const struct space *tables = &actor->heap->spaces[SPACE_TABLES];
    struct key key = ledger_key(actor->heap);
    enum cause cause = CAUSE_TABLES_FULL;
    struct block block;
    void *address = NULL;
    uint64_t ref;

    for (uint64_t size = page_bytes(tables->page_limit) / TABLES_SHARE;
         cause && size >= LEDGER_SIZE_MIN; size /= 2)
        cause = block_alloc(actor, SPACE_TABLES, size, BLOCK_ALIGNMENT, &address);
    if (cause || (cause = block_find_address(tables, address, &block)))
        return cause;
    zero(address, (size_t)block.size);
    cause = hold_share(actor, &block, OBJECT_LEDGER, &ref);
    if (!cause)
        cause = name_publish(actor, &key, ref, 0, NAME_IF_ABSENT);
    hold_drop(actor, &block);
    return cause == CAUSE_NAME_TAKEN ? CAUSE_NONE : cause;
}

static enum cause ledger_open(struct actor *actor, void (*zero)(void *memory, size_t size),
                              struct ledger *ledger)
{
    struct key key = ledger_key(actor->heap);
    struct object object;
    enum cause cause;

    while ((cause = object_open(actor, &key, OBJECT_LEDGER, &object)) == CAUSE_NO_NAME)
        if ((cause = ledger_create(actor, zero)))
            break;
    if (cause || ledger_init(ledger, actor->heap, &object))
        return cause;
    hold_release(actor, object.ref);
    return CAUSE_DAMAGED;
}

static void note_ref(void *ref, const struct name_info *info)
{
    *(uint64_t *)ref = info->ref;
}

bool ledger_peek(const struct heap *heap, struct ledger *ledger)
{
    struct key key = ledger_key(heap);
    uint32_t bucket = key_bucket(&key, heap);
    struct object object;
    uint64_t ref = 0;

    if (bucket_is_used(heap, bucket))
        name_list(heap, NAMES_DEBUG, &bucket, note_ref, &ref);
    return ref != 0 && object_peek(heap, ref, OBJECT_LEDGER, &object) &&
           ledger_init(ledger, heap, &object);
}

static enum cause ledger_unname(struct actor *actor, const struct ledger *ledger)
{
    struct key key = ledger_key(actor->heap);
    enum cause cause = name_unpublish_ref(actor, &key, ledger->object.ref);

    return cause == CAUSE_NO_NAME ? CAUSE_NONE : cause;
}

/* Forgets the sessions that have ended, and shuts the door if no other is there or has come. */
static bool ledger_shut(const struct ledger *ledger)
{
    uint64_t door = atomic_load(&ledger->header->door);
    bool in_use = false;

    for (uint32_t i = 0; i < LEDGER_SESSIONS; i++) {
        struct session *slot = session_slot(ledger, i);
        uint32_t id = atomic_load(&slot->id);

        if (record_is_open(ledger->heap, atomic_load(&slot->token)))
            in_use = true;
        else
            cas32(&slot->id, id, 0);
    }
    return !in_use && cas64(&ledger->header->door, door, door | DOOR_SHUT);
}

void ledger_clear(struct actor *actor)
{
    struct key key = ledger_key(actor->heap);
    struct ledger ledger;
    struct object object;

    if (object_open(actor, &key, OBJECT_LEDGER, &object))
        return;
    if (!ledger_init(&ledger, actor->heap, &object) || ledger_shut(&ledger))
        name_unpublish_ref(actor, &key, object.ref);
    hold_release(actor, object.ref);
}

/* The token goes in its client's sweep, so no pid is needed to tell that a session has ended.
 * CAUSE_NO_NAME: the door is shut. */
static enum cause session_begin(struct actor *actor, const struct ledger *ledger, uint32_t *id)
{
    struct object token;
    enum cause cause = object_create(actor, OBJECT_LEDGER, 1, NULL, NULL, &token);

    if (cause)
        return cause;
    cause = CAUSE_SESSIONS_FULL;
    for (uint32_t tries = 0; tries < 2 * LEDGER_SESSIONS; tries++) {
        *id = (uint32_t)bit_field(atomic_fetch_add(&ledger->header->sessions_begun, 1), 0,
                                  SESSION_ID_BITS);

        struct session *slot = session_slot(ledger, *id);
        uint64_t previous = atomic_load(&slot->token);

        if (*id == 0 || record_is_open(actor->heap, previous) ||
            !cas64(&slot->token, previous, token.ref))
            continue;
        /* Or a kill would leave the last session's leaks under this one's name. */
        atomic_store(&slot->id, 0);
        if (atomic_fetch_add(&ledger->header->door, DOOR_ENTRY) & DOOR_SHUT) {
            cause = CAUSE_NO_NAME;
            break;
        }
        slot->pid = actor->entry->info.pid;
        __builtin_memcpy(slot->name, actor->entry->info.name, sizeof(slot->name));
        atomic_store(&slot->id, *id);
        return CAUSE_NONE;
    }
    hold_release(actor, token.ref);
    return cause;
}

enum cause ledger_join(struct actor *actor, void (*zero)(void *memory, size_t size),
                       struct ledger *ledger, uint32_t *session)
{
    enum cause cause = CAUSE_NONE;

    while (!cause && !(cause = ledger_open(actor, zero, ledger)) &&
           (cause = session_begin(actor, ledger, session))) {
        if (cause == CAUSE_NO_NAME)
            cause = ledger_unname(actor, ledger);
        hold_release(actor, ledger->object.ref);
    }
    return cause;
}

enum session_state session_state(const struct ledger *ledger, uint32_t id)
{
    const struct session *slot = session_slot(ledger, id);

    if (id == 0 || atomic_load(&slot->id) != id)
        return SESSION_FORGOTTEN;
    return record_is_open(ledger->heap, atomic_load(&slot->token)) ? SESSION_RUNNING
                                                                   : SESSION_ENDED;
}

/* A blob's id is the index of its first word, and the word before that is   next:32 | count:32 */
static const uint64_t *blob_words(const struct ledger *ledger, uint32_t id, uint32_t *count)
{
    if (id == 0 || id > min32(atomic_load(&ledger->header->blob_end), ledger->blob_limit))
        return NULL;
    *count = min32((uint32_t)ledger->blobs[id - 1], ledger->blob_limit - id);
    return &ledger->blobs[id];
}

uint32_t blob_read(const struct ledger *ledger, uint32_t id, uint64_t *words, uint32_t room)
{
    uint32_t count;
    const uint64_t *stored = blob_words(ledger, id, &count);

    if (!stored)
        return 0;
    count = min32(count, room);
    __builtin_memcpy(words, stored, count * sizeof(*words));
    return count;
}

static uint32_t blob_find(const struct ledger *ledger, uint32_t id, const uint64_t *words,
                          uint32_t count)
{
    const uint64_t *stored;
    uint32_t stored_count;

    for (uint32_t steps = 0;
         steps < ledger->blob_limit && (stored = blob_words(ledger, id, &stored_count)); steps++) {
        if (stored_count == count && __builtin_memcmp(stored, words, count * sizeof(*words)) == 0)
            return id;
        id = (uint32_t)(stored[-1] >> 32);
    }
    return 0;
}

/* Two who add the same blob at once get one each, which does no harm. */
uint32_t blob_intern(const struct ledger *ledger, const uint64_t *words, uint32_t count)
{
    uint64_t hash = count;

    for (uint32_t i = 0; i < count; i++)
        hash = hash_mix(hash, words[i]);

    _Atomic uint32_t *bucket = &ledger->header->blob_buckets[hash % LEDGER_BLOB_BUCKETS];
    uint32_t first = atomic_load(bucket);
    uint32_t id = blob_find(ledger, first, words, count);
    uint32_t end = atomic_load(&ledger->header->blob_end);

    if (id != 0)
        return id;
    do {
        if ((uint64_t)end + 1 + count > ledger->blob_limit)
            return 0;
    } while (!atomic_compare_exchange_weak(&ledger->header->blob_end, &end, end + 1 + count));
    __builtin_memcpy(&ledger->blobs[end + 1], words, count * sizeof(*words));
    do
        ledger->blobs[end] = (uint64_t)first << 32 | count;
    while (!atomic_compare_exchange_weak(bucket, &first, end + 1));
    return end + 1;
}

const char *frame_path(const struct ledger *ledger, uint64_t frame, union ledger_path *path)
{
    *path = (union ledger_path){{0}};
    blob_read(ledger, (uint32_t)(frame >> 40), path->words, LEDGER_PATH_WORDS);
    path->text[sizeof(path->text) - 1] = '\0';
    return path->text;
}
