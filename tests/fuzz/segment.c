/* A hostile writer garbles the segment while the daemon takes it over, checks it, fences it, sweeps
 * the dead, counts, lists and compacts. Unless there was an edit, it must stay sound. */
#include <stdio.h>
#include <string.h>

#include "common/relay.h"
#include "daemon/method.h"
#include "lib/fence.h"
#include "tests/fuzz/furnish.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/script.h"
#include "tests/fuzz/stage.h"

enum {
    METHODS_MAX = 64,
    VARIANTS = 4, /* of each action, in the seeds */
};

/* Those that work on a heap's contents. */
static const struct method *methods[METHODS_MAX];
static uint32_t method_count;

/* A method refuses the parameters that it does not have, which costs little. */
static void call(const struct method *method, uint64_t value)
{
    static const char *const parameters[VARIANTS] = {
        "",
        "\"name\":\"" FURNISHED_FIRST "\"",
        "\"name\":\"" FURNISHED_SECOND "\"",
        "\"offset\":0",
    };
    char text[256];
    int length = snprintf(text, sizeof(text), "{\"method\":\"%s.%s\",\"parameters\":{%s}}",
                          INTERFACE_SHMHEAP, method->name, parameters[value % VARIANTS]);

    stage_call(USER_ADMIN, text, (size_t)length + 1, SIZE_MAX);
}

static void fence_found(void *heap, const struct damage *damage)
{
    fence_damage(heap, damage);
}

static uint64_t count_damage(struct heap *heap, check_reporter report)
{
    struct check check;

    check_begin(&check, heap, report, heap);
    while (!check_step(&check))
        continue;
    return check.damage_count;
}

static void act_fence(struct served_heap *heap, uint64_t value)
{
    (void)value;
    count_damage(&heap->heap, fence_found);
}

static void act_sweep(struct served_heap *heap, uint64_t value)
{
    static struct sweep sweep;

    sweep_begin(&sweep, &heap->heap, 1 + value % FURNISH_CLIENTS);
    while (!sweep_step(&sweep))
        continue;
}

/* The daemon compacts only after a check, but a writer need not wait for that to end. */
static void act_compact(struct served_heap *heap, uint64_t value)
{
    static struct compaction compaction;

    if (!served_actor(heap))
        return;
    compaction_begin(&compaction, &heap->actor, value % 2);
    while (!compaction_step(&compaction))
        continue;
}

static void act_seek_stalls(struct served_heap *heap, uint64_t value)
{
    (void)value;
    while (!stalls_step(heap))
        continue;
}

static void act_relay(struct served_heap *heap, uint64_t value)
{
    struct relay_request request = {RELAY_MAGIC,  RELAY_VERSION, RELAY_LOOKUP,
                                    STAGE_READER, STAGE_SECRET,  .heap_name = "default"};
    struct relay_reply reply;

    (void)heap;
    if (value == 0)
        strcpy(request.name, FURNISHED_FIRST);
    else
        snprintf(request.name, sizeof(request.name), "%u\xff", (unsigned)(value % 16));
    for (; request.verb <= RELAY_DESCRIBE; request.verb++) {
        memcpy(&reply, stage_ask(USER_READER, &request, sizeof(request), SIZE_MAX)->data,
               sizeof(reply));
        if (request.verb != RELAY_FREE)
            request.argument = request.verb == RELAY_LOOKUP ? reply.ref : reply.offset;
    }
}

static void act_admit(struct served_heap *heap, uint64_t value)
{
    struct hello_request hello = {HELLO_MAGIC, HELLO_VERSION, FORMAT_VERSION,
                                  .flags = value % 2 ? HELLO_READ_ONLY : 0};

    (void)heap;
    stage_ask(USER_WRITER, &hello, sizeof(hello), SIZE_MAX);
}

static void (*const actions[])(struct served_heap *heap, uint64_t value) = {
    act_fence, act_sweep, act_compact, act_seek_stalls, act_relay, act_admit,
};

enum {
    ACTION_COUNT = sizeof(actions) / sizeof(*actions)
};

void target_prepare(void)
{
    const struct interface *interface =
        interface_find(INTERFACE_SHMHEAP, strlen(INTERFACE_SHMHEAP));

    script_survey(stage_prepare());
    for (const struct method *const *method = interface->methods; *method; method++)
        if (((*method)->flags & METHOD_ON_HEAP) && (*method)->right < RIGHT_ADMIN)
            methods[method_count++] = *method;

    for (uint32_t action = 0; action < ACTION_COUNT + method_count; action++)
        for (uint64_t value = 0; value < VARIANTS; value++)
            fuzz_seed(&(struct step){STEP_ACT, .place = action, .value = value},
                      sizeof(struct step));
}

/* The daemon starts at the first action, so the edits before that meet its takeover. */
void target_run(const uint8_t *data, size_t size)
{
    void *segment = stage_reset();
    struct served_heap *heap = NULL;
    struct script script;
    bool edited = false;

    script_read(&script, data, size);
    for (const struct step *step = script.steps; step < script.steps + script.count; step++) {
        uint32_t action = step->place % (ACTION_COUNT + method_count);

        if (step_edit(step, segment))
            edited = true;
        else if (!heap && !(heap = stage_start()))
            return;
        else if (action < ACTION_COUNT)
            actions[action](heap, step->value);
        else
            call(methods[action - ACTION_COUNT], step->value);
    }
    if (heap && !edited)
        EXPECT(count_damage(&heap->heap, NULL) == 0);
}
