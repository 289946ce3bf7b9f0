/* ListNames, a page at a time. The cursor is a place in the name table, so the daemon remembers
 * nothing between pages. */
#include <inttypes.h>
#include <stdio.h>

#include "common/json_text.h"
#include "daemon/call.h"
#include "daemon/objects.h"
#include "daemon/served.h"
#include "lib/name.h"

enum {
    PAGE_NAMES =
        1000, /* a page ends with the bucket that reaches this; encoding it takes a slice */
    STEP_BUCKETS = 64,
};

struct names_state {
    uint32_t cursor;
    json_t *names;
};

static void name_add(void *context, const struct name_info *info)
{
    char ref[sizeof "0x0123456789abcdef"];
    (void)snprintf(ref, sizeof ref, "0x%016" PRIx64, info->ref);

    json_t *object = json_set_name(json_object(), info->name);
    json_set_count(object, "length", info->length);
    json_object_set_new(object, "ref", json_string(ref));
    json_array_append_new(context, object);
}

static void list_names_begin(struct call *call)
{
    struct names_state *state = call->state;
    uint64_t cursor = call_integer(call, "cursor", 0);
    state->cursor = (uint32_t)min64(cursor, BUCKET_LIMIT);
    state->names = json_array();
    if (cursor > UINT32_MAX)
        call_reply_error(call, INTERFACE_SERVICE ".InvalidParameter",
                         json_pack("{ss}", "parameter", "cursor"));
}

static void list_names_step(struct call *call)
{
    struct names_state *state = call->state;
    for (int i = 0; i < STEP_BUCKETS; i++) {
        if (!name_list(&call->heap->heap, NAMES_BLOCKS, &state->cursor, name_add, state->names)) {
            if (state->cursor == NAME_LIST_CONTENDED)
                objects_fail_contended(call);
            else
                call_reply(call, json_pack("{sO}", "names", state->names));
            return;
        }
        if (json_array_size(state->names) >= PAGE_NAMES) {
            call_reply(call, json_pack("{sO sI}", "names", state->names, "cursor",
                                       (json_int_t)state->cursor));
            return;
        }
    }
}

static void list_names_end(struct call *call)
{
    struct names_state *state = call->state;
    json_decref(state->names);
}

const struct method method_list_names = {
    .name = "ListNames",
    .declaration =
        "# ref is hexadecimal, since many JSON readers cannot hold a 64-bit integer.\n"
        "type Name (name: string, name_hex: ?string, length: int, ref: string)\n"
        "\n"
        "# Lists a page of names, in no order. While the reply has a cursor, call again with it.\n"
        "# A name that exists throughout is listed exactly once.\n"
        "method ListNames(heap: ?string, cursor: ?int) -> (names: []Name, cursor: ?int)\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct names_state),
    .begin = list_names_begin,
    .step = list_names_step,
    .end = list_names_end,
};
