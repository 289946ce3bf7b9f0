/* ListLeaks and ClearLeaks: what debug clients have left in the ledger. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/json_text.h"
#include "daemon/call.h"
#include "daemon/served.h"
#include "lib/note.h"

enum {
    STEP_NOTES = 1000,
    STEP_STACKS = 8,
    PLACES_MAX = 2000, /* which, with FRAME_BYTES_MAX, bounds the reply */
    FRAME_BYTES_MAX = 512 << 10,
    FRAME_BYTES = 32, /* in JSON, without its path */
};

struct leaks_state {
    struct ledger ledger;
    bool running;
    uint32_t number;  /* of the last note that was seen */
    json_t *by_place; /* "SESSION STACK DEED" to a member of `leaks` */
    json_t *leaks;
    size_t stacks_done; /* until then, a leak's "stack" is the id of its blob */
    uint64_t frame_bytes;
    uint64_t omitted_blocks;
};

static void list_leaks_reply(struct call *call)
{
    struct leaks_state *state = call->state;

    call_reply(call, json_pack("{sO sI}", "leaks", state->leaks, "omitted_blocks",
                               (json_int_t)state->omitted_blocks));
}

static void list_leaks_begin(struct call *call)
{
    struct leaks_state *state = call->state;

    state->running = json_is_true(json_object_get(call->parameters, "running"));
    state->by_place = json_object();
    state->leaks = json_array();
    if (!ledger_peek(&call->heap->heap, &state->ledger))
        list_leaks_reply(call);
}

static json_t *leak_new(const struct ledger *ledger, const struct note *note)
{
    const struct session *session = session_slot(ledger, note_session(note));
    char name[CLIENT_NAME_SIZE];

    snprintf(name, sizeof(name), "%.*s", CLIENT_NAME_SIZE - 1, session->name);
    return json_set_name(json_pack("{sI sI ss sI sI sI}", "session", (json_int_t)note_session(note),
                                   "pid", (json_int_t)session->pid, "how",
                                   deed_text(note->gained_by), "blocks", (json_int_t)0, "bytes",
                                   (json_int_t)0, "stack", (json_int_t)note->gained.stack),
                         name);
}

static void add_to(json_t *leak, const char *key, uint64_t count)
{
    json_t *sum = json_object_get(leak, key);

    json_integer_set(sum, (json_int_t)min64((uint64_t)json_integer_value(sum) + count, INT64_MAX));
}

static void count_note(struct leaks_state *state, const struct note *note)
{
    char place[48];

    snprintf(place, sizeof(place), "%" PRIu32 " %" PRIu32 " %u", note_session(note),
             note->gained.stack, note->gained_by);

    json_t *leak = json_object_get(state->by_place, place);

    if (!leak && json_array_size(state->leaks) < PLACES_MAX) {
        leak = leak_new(&state->ledger, note);
        json_object_set(state->by_place, place, leak);
        if (json_array_append_new(state->leaks, leak) < 0)
            leak = NULL;
    }
    add_to(leak, "blocks", 1);
    add_to(leak, "bytes", min64(note->size, HEAP_SIZE_MAX));
    state->omitted_blocks += !leak;
}

static bool is_wanted(const struct leaks_state *state, const struct note *note)
{
    if (note_state(note) != NOTE_HELD)
        return false;

    enum session_state session = session_state(&state->ledger, note_session(note));

    if (state->running)
        return session == SESSION_RUNNING;
    /* A block that has outlived the client is not its leak. */
    return session == SESSION_ENDED && !record_is_open(state->ledger.heap, note->ref);
}

static void fill_stack(struct leaks_state *state, json_t *leak)
{
    uint64_t frames[LEDGER_FRAMES_MAX];
    uint32_t id = (uint32_t)json_integer_value(json_object_get(leak, "stack"));
    uint32_t depth = blob_read(&state->ledger, id, frames, LEDGER_FRAMES_MAX);
    json_t *stack = json_array();
    union ledger_path path;

    for (uint32_t i = 0; i < depth && state->frame_bytes < FRAME_BYTES_MAX; i++) {
        json_t *text = json_text(frame_path(&state->ledger, frames[i], &path));

        state->frame_bytes += FRAME_BYTES + json_string_length(text);
        json_array_append_new(stack, json_pack("{so sI}", "path", text, "address",
                                               (json_int_t)frame_address(frames[i])));
    }
    json_object_set_new(leak, "stack", stack);
}

static void list_leaks_step(struct call *call)
{
    struct leaks_state *state = call->state;
    const struct note *note = NULL;
    struct note copy;

    /* It was cleared meanwhile, and its memory may be anything by now. */
    if (!record_is_open(&call->heap->heap, state->ledger.object.ref)) {
        json_array_clear(state->leaks);
        list_leaks_reply(call);
        return;
    }
    for (int i = 0; i < STEP_NOTES && state->stacks_done == 0 &&
                    (note = note_numbered(&state->ledger, state->number + 1));
         i++, state->number++)
        if (note_copy(note, &copy) && is_wanted(state, &copy))
            count_note(state, &copy);
    if (note)
        return;
    if (state->stacks_done == json_array_size(state->leaks)) {
        list_leaks_reply(call);
        return;
    }
    for (int i = 0; i < STEP_STACKS && state->stacks_done < json_array_size(state->leaks); i++)
        fill_stack(state, json_array_get(state->leaks, state->stacks_done++));
}

static void list_leaks_end(struct call *call)
{
    struct leaks_state *state = call->state;

    json_decref(state->by_place);
    json_decref(state->leaks);
}

const struct method method_list_leaks = {
    .name = "ListLeaks",
    .declaration =
        "# A place in a program or a library. The address is the file's own, as addr2line takes "
        "it.\n"
        "type Frame (path: string, address: int)\n"
        "\n"
        "# The blocks that one client came by at one place. session tells clients apart.\n"
        "type Leak (\n"
        "  session: int, pid: int, name: string, name_hex: ?string, how: string, blocks: int,\n"
        "  bytes: int, stack: []Frame\n"
        ")\n"
        "\n"
        "# Lists what clients in debug mode held when they ended without closing, or with "
        "running,\n"
        "# what those that run hold now. omitted_blocks are those past the 2,000th place.\n"
        "method ListLeaks(heap: ?string, running: ?bool) -> (leaks: []Leak, omitted_blocks: int)\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct leaks_state),
    .begin = list_leaks_begin,
    .step = list_leaks_step,
    .end = list_leaks_end,
};

static void clear_leaks_begin(struct call *call)
{
    struct actor *actor = served_actor(call->heap);
    struct failure failure;

    if (actor) {
        ledger_clear(actor);
        call_reply(call, json_object());
        return;
    }
    failure_set(&failure, EUSERS, "cannot clear the leaks: %s", cause_text(CAUSE_CLIENTS_FULL));
    call_fail(call, &failure);
}

const struct method method_clear_leaks = {
    .name = "ClearLeaks",
    .declaration = "# Forgets the clients in debug mode that have ended.\n"
                   "method ClearLeaks(heap: ?string) -> ()\n",
    .right = RIGHT_WRITE,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .begin = clear_leaks_begin,
};
