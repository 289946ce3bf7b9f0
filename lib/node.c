#include "lib/node.h"

enum {
    NODE_BITS = 28,
    NODE_BYTES_ALLOWED = 64 << 10, /* at least */
    NODE_SHARES_ALLOWED = 4,       /* of what each bucket has when the tables are full */
    ENTRY_WORDS = sizeof(struct entry) / sizeof(uint64_t),
};

/* Acquire: a reader that sees a word of a later use of this memory must also see, in
 * node_view_is_current(), the change of bucket that came before it. Writers use owner_store(). */
static uint64_t peek(const _Atomic uint64_t *word)
{
    return atomic_load_explicit((_Atomic uint64_t *)word, memory_order_acquire);
}

static uint64_t identity_make(uint64_t hash, enum name_space space, uint32_t bytes)
{
    return hash << 32 | (uint64_t)space << 8 | bytes;
}

/* The words of the key, with its NUL. */
static uint32_t identity_words(uint64_t identity)
{
    return (uint32_t)bit_field(identity, 0, 8) / sizeof(uint64_t) + 1;
}

enum cause key_init(struct key *key, const struct heap *heap, enum name_space space,
                    const char *name)
{
    uint64_t hash = heap->id + space;
    uint32_t bytes = 0;

    while (name && bytes <= NAME_BYTES_MAX && name[bytes] != '\0')
        bytes++;
    if (bytes == 0 || bytes > NAME_BYTES_MAX)
        return CAUSE_BAD_NAME;
    key->words[bytes / sizeof(uint64_t)] = 0;
    __builtin_memcpy(key->text, name, bytes);
    for (uint32_t i = 0; i < identity_words(bytes); i++)
        hash = hash_mix(hash, key->words[i]);
    key->identity = identity_make(hash_mix(hash, bytes), space, bytes);
    return CAUSE_NONE;
}

void key_init_bucket(struct key *key, uint32_t bucket)
{
    key->identity = identity_make(bucket, NAMES_BLOCKS, 0);
    key->words[0] = 0;
}

uint32_t key_bucket(const struct key *key, const struct heap *heap)
{
    return (uint32_t)(key->identity >> 32) & (heap->shape.buckets - 1);
}

enum name_space key_space(const struct key *key)
{
    return (enum name_space)bit_field(key->identity, 8, 8);
}

bool key_precedes(const struct key *a, const struct key *b)
{
    if (a->identity != b->identity)
        return a->identity < b->identity;
    for (uint32_t i = 0; i < identity_words(a->identity); i++)
        if (a->words[i] != b->words[i])
            return a->words[i] < b->words[i];
    return false;
}

bool bucket_is_used(const struct heap *heap, uint32_t bucket)
{
    return bitmap_test(heap->header->bucket_pages, bucket / BUCKETS_PER_PAGE);
}

uint64_t node_words_max(const struct heap *heap)
{
    uint64_t share = heap->shape.tables_size >> __builtin_ctz(heap->shape.buckets);

    return max64(NODE_BYTES_ALLOWED, NODE_SHARES_ALLOWED * share) / sizeof(uint64_t);
}

void node_view_open(struct node_view *view, const struct heap *heap, uint32_t bucket)
{
    const struct space *tables = &heap->spaces[SPACE_TABLES];
    uint64_t word = atomic_load(&heap->buckets[bucket]);
    uint64_t units = bit_field(word, 0, NODE_BITS);
    uint64_t offset = (units - 1) * BLOCK_ALIGNMENT;

    *view = (struct node_view){.bucket = &heap->buckets[bucket], .word = word};
    if (units == 0 || offset + sizeof(struct node) > page_bytes(tables->page_limit))
        return;

    uint64_t room = page_bytes(tables->page_limit) - offset - sizeof(struct node);
    uint64_t most = min64(room / sizeof(uint64_t), node_words_max(heap));

    view->node = (struct node *)(void *)(tables->data + offset);
    view->next = view->node->entries;
    view->end = view->next + min64(peek(&view->node->entry_words), most);
}

bool node_view_is_current(const struct node_view *view)
{
    return atomic_load(view->bucket) == view->word;
}

bool node_view_is_empty(const struct node_view *view)
{
    return bit_field(view->word, 0, NODE_BITS) == 0;
}

uint64_t node_view_version(const struct node_view *view)
{
    return view->word >> NODE_BITS;
}

struct entry *node_view_next(struct node_view *view)
{
    struct entry *entry = (struct entry *)view->next;

    /* Giving up on a node that has been replaced keeps a reader from wandering through garbage. */
    if (view->next == view->end || !node_view_is_current(view))
        return NULL;

    uint64_t identity = peek(&entry->identity);
    ptrdiff_t words = ENTRY_WORDS + (ptrdiff_t)identity_words(identity);

    /* No name is empty. To read on through zeros could allocate a hole. */
    if (identity == 0 || words > view->end - view->next)
        return NULL;
    view->next += words;
    return entry;
}

/* By the size that node_view_next() checked, which the entry itself may no longer say. */
static uint32_t entry_key_words(const struct entry *entry, const struct node_view *view)
{
    return (uint32_t)(view->next - entry->key);
}

struct entry *node_view_find(struct node_view *view, const struct key *key)
{
    uint32_t words = identity_words(key->identity);

    for (struct entry *entry; (entry = node_view_next(view));) {
        uint32_t same = 0;

        if (peek(&entry->identity) != key->identity || entry_key_words(entry, view) != words)
            continue;
        while (same < words && peek(&entry->key[same]) == key->words[same])
            same++;
        if (same == words)
            return entry;
    }
    return NULL;
}

struct pin node_view_pin(const struct node_view *view)
{
    const struct node *node = view->node;

    if (!node)
        return (struct pin){0};
    return (struct pin){peek(&node->ref), peek(&node->cell_value), (uint32_t)peek(&node->cell)};
}

bool node_view_commit(const struct node_view *view, struct heap *heap, const struct node *node)
{
    uint64_t units = 0;

    if (node)
        units =
            (uint64_t)((const char *)node - heap->spaces[SPACE_TABLES].data) / BLOCK_ALIGNMENT + 1;
    bitmap_set(heap->header->bucket_pages,
               (uint32_t)(view->bucket - heap->buckets) / BUCKETS_PER_PAGE);
    return cas64(view->bucket, view->word, (node_view_version(view) + 1) << NODE_BITS | units);
}

struct pin entry_pin(const struct entry *entry)
{
    return (struct pin){peek(&entry->ref), peek(&entry->cell_value), (uint32_t)peek(&entry->cell)};
}

uint64_t entry_length(const struct entry *entry)
{
    return peek(&entry->length);
}

void entry_key(const struct entry *entry, const struct node_view *view, struct key *key)
{
    uint32_t present = entry_key_words(entry, view);

    key->identity = peek(&entry->identity);
    for (uint32_t i = 0; i < identity_words(key->identity); i++)
        key->words[i] = i < present ? peek(&entry->key[i]) : 0;
    key->text[bit_field(key->identity, 0, 8)] = '\0';
}

uint64_t node_size(uint64_t entry_words)
{
    return sizeof(struct node) + entry_words * sizeof(uint64_t);
}

uint64_t node_entry_words(const struct key *key)
{
    return ENTRY_WORDS + identity_words(key->identity);
}

void node_append(struct node *node, uint64_t *used_words, const struct key *key, uint64_t length,
                 const struct pin *pin)
{
    struct entry *entry = (struct entry *)(node->entries + *used_words);

    owner_store(&entry->identity, key->identity);
    owner_store(&entry->length, length);
    owner_store(&entry->ref, pin->ref);
    owner_store(&entry->cell, pin->cell);
    owner_store(&entry->cell_value, pin->value);
    for (uint32_t i = 0; i < identity_words(key->identity); i++)
        owner_store(&entry->key[i], key->words[i]);
    *used_words += node_entry_words(key);
}

void node_finish(struct node *node, uint64_t used_words, const struct pin *pin)
{
    owner_store(&node->entry_words, used_words);
    owner_store(&node->ref, pin->ref);
    owner_store(&node->cell, pin->cell);
    owner_store(&node->cell_value, pin->value);
}
