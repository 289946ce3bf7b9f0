/* The check of buckets, their nodes and the names in them. */
#include "lib/audit.h"
#include "lib/name.h"

enum {
    BUCKET_COST = 500
};

static bool pinned_block(const struct heap *heap, const struct pin *pin, struct block *block)
{
    return record_is_open(heap, pin->ref) && !hold_block(heap, ref_record(pin->ref), block);
}

/* Whether a lookup would match the entry that the view last returned. */
static bool entry_is_found(const struct entry *entry, const struct node_view *view,
                           const struct key *key)
{
    struct node_view alone = *view;

    alone.next = (_Atomic uint64_t *)entry;
    alone.end = view->next;
    return node_view_find(&alone, key) != NULL;
}

static bool entry_is_sound(const struct heap *heap, uint32_t bucket, const struct entry *entry,
                           const struct node_view *view, struct key *previous)
{
    struct pin pin = entry_pin(entry);
    struct key stored;
    struct key expected;
    struct block block;

    entry_key(entry, view, &stored);
    if (key_init(&expected, heap, key_space(&stored), stored.text) ||
        !entry_is_found(entry, view, &expected) || !key_precedes(previous, &stored) ||
        key_bucket(&stored, heap) != bucket || cell_kind(pin.value) != CELL_NAMED ||
        cell_bucket(pin.value) != bucket)
        return false;
    *previous = stored;
    /* Asked last: a name that has been unpublished has no block to agree with. */
    return (pinned_block(heap, &pin, &block) && entry_length(entry) <= block.size) ||
           !hold_is_pinned(heap, &pin);
}

static enum damage_kind judge_view(const struct heap *heap, uint32_t bucket, struct node_view *view)
{
    struct pin pin = node_view_pin(view);
    struct block block;
    struct key previous;

    if (view->word != 0 && !bucket_is_used(heap, bucket))
        return DAMAGE_NODE;
    if (!view->node)
        return node_view_is_empty(view) ? DAMAGE_NONE : DAMAGE_NODE;
    if (!hold_is_pinned(heap, &pin) || !pinned_block(heap, &pin, &block) ||
        block_address(&block) != view->node ||
        node_size((uint64_t)(view->end - view->next)) > block.size)
        return DAMAGE_NODE;
    key_init_bucket(&previous, 0);
    for (struct entry *entry; (entry = node_view_next(view));)
        if (!entry_is_sound(heap, bucket, entry, view, &previous))
            return DAMAGE_NAME;
    return view->next == view->end ? DAMAGE_NONE : DAMAGE_NODE;
}

static enum damage_kind judge_bucket(const struct heap *heap, const void *subject)
{
    uint32_t bucket = (uint32_t)((const _Atomic uint64_t *)subject - heap->buckets);
    struct node_view view;

    node_view_open(&view, heap, bucket);

    enum damage_kind kind = judge_view(heap, bucket, &view);

    return node_view_is_current(&view) ? kind : DAMAGE_NONE;
}

bool check_names(struct check *check)
{
    const struct heap *heap = check->heap;
    uint64_t end;

    while ((end = audit_next_page(check, heap->buckets, sizeof(uint64_t), heap->shape.buckets)) >
           check->cursor) {
        for (; audit_goes_on(check, end); check->cursor++) {
            _Atomic uint64_t *bucket = &heap->buckets[check->cursor];

            if (hint_load(bucket) != 0) {
                audit(check, judge_bucket, bucket, bucket);
                check->budget -= BUCKET_COST;
            }
        }
    }
    return check->cursor >= heap->shape.buckets;
}
