/* ListBlocks. The daemon takes no hold on what it lists. */
#include <inttypes.h>
#include <string.h>

#include "common/json_text.h"
#include "daemon/call.h"
#include "daemon/describe.h"
#include "lib/tour.h"

enum {
    PAGE_BLOCKS = 500,
    LISTED_HOLDERS_MAX = 8,
};

/* The name of a holder, or NULL. It may lie in `key`. */
static const char *holder_name(const struct served_heap *heap, const struct holder *holder,
                               struct key *key)
{
    if (holder->kind != HOLDER_CLIENT)
        return holder_key(&heap->heap, holder, key) ? key->text : NULL;
    return heap->reaper.clients[holder->id] ? heap->reaper.clients[holder->id]->info.name : NULL;
}

static uint32_t holder_pid(const struct served_heap *heap, const struct holder *holder)
{
    const struct served_client *client = heap->reaper.clients[holder->id];
    return client ? client->info.pid : 0;
}

json_t *holder_describe(const struct served_heap *heap, const struct holder *holder)
{
    json_t *object = json_pack("{ss}", "kind", holder_kind_name(holder->kind));
    struct key key;
    const char *name = holder_name(heap, holder, &key);

    if (name)
        json_set_name(object, name);
    if (holder->kind == HOLDER_CLIENT) {
        json_set_count(object, "client", holder->id);
        json_set_count(object, "pid", holder_pid(heap, holder));
    }
    return object;
}

json_t *block_describe(const struct served_heap *heap, const struct block *block,
                       uint64_t holders_max)
{
    json_t *object = json_object(), *holders = json_array();
    struct holder_walk walk;
    uint64_t count = 0;

    holder_walk_begin(&walk, &heap->heap, block);
    for (struct holder holder; holder_walk_next(&walk, &holder);) {
        if (count++ >= holders_max)
            continue;
        json_t *described = holder_describe(heap, &holder);
        json_set_count(described, "holds", holder.holds);
        json_array_append_new(holders, described);
    }
    json_set_count(object, "offset", block->offset);
    json_set_count(object, "size", block->size);
    if (walk.cells.ref != 0)
        json_object_set_new(object, "ref", json_sprintf("0x%016" PRIx64, walk.cells.ref));
    json_set_count(object, "holder_count", count);
    json_object_set_new(object, "holders", holders);
    return object;
}

#define ANY UINT64_MAX

struct blocks_state {
    uint64_t min_size, max_size;
    uint64_t kind, client, pid; /* or ANY */
    bool by_name;
    char name[NAME_BYTES_MAX + 2]; /* one that is cut to fit still matches none */
    uint64_t cursor;
    json_t *page;
};

static bool holder_matches(const struct call *call, const struct holder *holder)
{
    const struct blocks_state *state = call->state;
    bool is_client = holder->kind == HOLDER_CLIENT;
    const char *name;
    struct key key;

    return (state->kind == ANY || state->kind == holder->kind) &&
           (state->client == ANY || (is_client && state->client == holder->id)) &&
           (state->pid == ANY || (is_client && state->pid == holder_pid(call->heap, holder))) &&
           (!state->by_name ||
            ((name = holder_name(call->heap, holder, &key)) && strcmp(name, state->name) == 0));
}

static bool block_matches(const struct call *call, const struct block *block)
{
    const struct blocks_state *state = call->state;
    struct holder_walk walk;

    if (block->size < state->min_size || block->size > state->max_size)
        return false;
    holder_walk_begin(&walk, &call->heap->heap, block);
    for (struct holder holder; holder_walk_next(&walk, &holder);) {
        if (holder_matches(call, &holder))
            return true;
    }
    /* One that is changing hands may have no holder for a moment. */
    return (state->kind & state->client & state->pid) == ANY && !state->by_name;
}

static void list_blocks_begin(struct call *call)
{
    struct blocks_state *state = call->state;
    const char *kind = call_string(call, "holder", NULL);

    *state = (struct blocks_state){
        .min_size = call_integer(call, "min_size", 0),
        .max_size = call_integer(call, "max_size", ANY),
        .kind = ANY,
        .client = call_integer(call, "client", ANY),
        .pid = call_integer(call, "pid", ANY),
        .by_name = call_string(call, "name", NULL) != NULL,
        .cursor = call_integer(call, "cursor", 0),
        .page = json_array(),
    };
    json_get_name(call->parameters, state->name, sizeof state->name);
    for (enum holder_kind each = 0; kind && each < HOLDER_KIND_COUNT; each++) {
        if (strcmp(kind, holder_kind_name(each)) == 0)
            state->kind = each;
    }
    if (kind && state->kind == ANY)
        call_reply_error(call, INTERFACE_SERVICE ".InvalidParameter",
                         json_pack("{ss}", "parameter", "holder"));
}

static void list_blocks_step(struct call *call)
{
    struct blocks_state *state = call->state;
    struct stretch stretch;

    for (int64_t deadline = loop_now() + MILLISECOND; loop_now() < deadline;) {
        if (!tour_next(&call->heap->heap, &state->cursor, &stretch)) {
            call_reply(call, json_pack("{sO}", "blocks", state->page));
            return;
        }
        if (stretch.count == 0 || !block_matches(call, &stretch.first))
            continue;
        for (struct block *block = &stretch.first; stretch.count-- > 0;
             block->offset += block->size) {
            if (json_array_size(state->page) == PAGE_BLOCKS) {
                call_reply(call, json_pack("{sO sI}", "blocks", state->page, "cursor",
                                           (json_int_t)block->offset));
                return;
            }
            json_array_append_new(state->page,
                                  block_describe(call->heap, block, LISTED_HOLDERS_MAX));
        }
    }
}

static void list_blocks_end(struct call *call)
{
    struct blocks_state *state = call->state;
    json_decref(state->page);
}

const struct method method_list_blocks = {
    .name = "ListBlocks",
    .declaration =
        "# kind is client, name, channel, arena, pool or fence. One that has no name lacks it.\n"
        "type Holder (\n"
        "  kind: string, name: ?string, name_hex: ?string, client: ?int, pid: ?int, holds: int\n"
        ")\n"
        "\n"
        "# offset is from the first byte of the blocks. Only a shared block has a ref.\n"
        "type Block (offset: int, size: int, ref: ?string, holder_count: int, holders: []Holder)\n"
        "\n"
        "# Lists a page of blocks by offset, each with its first 8 holders. While the reply has a\n"
        "# cursor, call again with it. holder, name, client and pid must all fit one holder.\n"
        "method ListBlocks(\n"
        "  heap: ?string, cursor: ?int, min_size: ?int, max_size: ?int,\n"
        "  holder: ?string, name: ?string, name_hex: ?string, client: ?int, pid: ?int\n"
        ") -> (blocks: []Block, cursor: ?int)\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct blocks_state),
    .begin = list_blocks_begin,
    .step = list_blocks_step,
    .end = list_blocks_end,
};
