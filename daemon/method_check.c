/* Check: the structural audit, run beside live clients. */
#include "common/json_text.h"
#include "daemon/call.h"
#include "daemon/served.h"
#include "lib/check.h"

enum {
    DAMAGE_LISTED_MAX = 100
};

struct check_state {
    struct check check;
    bool checked;
    struct survey survey;
    json_t *damage;
};

static void damage_add(void *context, const struct damage *damage)
{
    if (json_array_size(context) >= DAMAGE_LISTED_MAX)
        return;
    json_t *object =
        json_pack("{ss ss}", "kind", damage_name(damage->kind), "text", damage_text(damage->kind));
    json_set_count(object, "offset", damage->offset);
    json_array_append_new(context, object);
}

static void audit_begin(struct call *call)
{
    struct check_state *state = call->state;
    state->damage = json_array();
    check_begin(&state->check, &call->heap->heap, damage_add, state->damage);
    survey_begin(&state->survey, call->heap);
}

static void warning_add(json_t *warnings, const struct warning *warning)
{
    json_array_append_new(
        warnings, json_pack("{ss so}", "kind", warning->kind, "text", json_text(warning->text)));
}

static json_t *warnings_describe(const struct survey *survey, const struct served_heap *heap)
{
    json_t *warnings = json_array();
    struct warning warning;
    for (enum warning_kind kind = 0; kind < WARNING_COUNT; kind++) {
        if (survey_warns(survey, heap, kind, false, &warning))
            warning_add(warnings, &warning);
    }
    for (uint32_t i = 0; i < heap->health.stalls.count; i++) {
        if (heap->health.stalls.items[i].stuck)
            warning_add(warnings, &heap->health.stalls.items[i].warning);
    }
    return warnings;
}

static void audit_step(struct call *call)
{
    struct check_state *state = call->state;
    const struct check *check = &state->check;
    if (!state->checked) {
        state->checked = check_step(&state->check);
        return;
    }
    if (!survey_step(&state->survey, call->heap))
        return;
    health_learn(call->heap, check);

    json_t *reply = json_pack("{ss ss sb}", "heap", call->heap->settings.name, "status",
                              health_status(call->heap), "healthy", check->damage_count == 0);
    json_set_count(reply, "used_bytes", check->accounted.used_bytes);
    json_set_count(reply, "free_bytes", check->accounted.free_bytes);
    json_set_count(reply, "slack_bytes", check->accounted.slack_bytes);
    json_set_count(reply, "damage_count", check->damage_count);
    json_object_set(reply, "damage", state->damage);
    json_object_set_new(reply, "warnings", warnings_describe(&state->survey, call->heap));
    call_reply(call, reply);
}

static void audit_end(struct call *call)
{
    struct check_state *state = call->state;
    json_decref(state->damage);
}

const struct method method_check = {
    .name = "Check",
    .declaration = "# offset is in bytes from the start of the segment.\n"
                   "type Damage (kind: string, text: string, offset: int)\n"
                   "\n"
                   "type Warning (kind: string, text: string)\n"
                   "\n"
                   "# Audits every state word and accounts for every byte. Lists the first 100\n"
                   "# pieces of damage.\n"
                   "method Check(heap: ?string) -> (\n"
                   "  heap: string,\n"
                   "  status: string,\n"
                   "  healthy: bool,\n"
                   "  used_bytes: int,\n"
                   "  free_bytes: int,\n"
                   "  slack_bytes: int,\n"
                   "  damage_count: int,\n"
                   "  damage: []Damage,\n"
                   "  warnings: []Warning\n"
                   ")\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct check_state),
    .begin = audit_begin,
    .step = audit_step,
    .end = audit_end,
};
