#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "client/ctl/output.h"
#include "client/ctl/trace/profile.h"
#include "client/ctl/trace/symbols.h"
#include "common/json_text.h"
#include "common/text.h"

/* A stack with its inlined calls spelt out, innermost first. */
struct trail {
    size_t count;
    struct place places[TRACE_FRAMES * PLACES_MAX];
};

static void trail_resolve(struct trail *trail, const struct profile *profile,
                          const struct stack *stack)
{
    trail->count = 0;
    for (size_t i = 0; i < stack->depth; i++)
        trail->count += symbols_resolve(&profile->tracer->images, stack->frames[i],
                                        trail->places + trail->count);
    if (trail->count == 0)
        trail->places[trail->count++] = (struct place){0};
}

/* In folded stacks a semicolon would begin another frame. */
static void name_print(const char *text, bool folded)
{
    char escaped[TEXT_ESCAPED_SIZE(PATH_MAX)];
    for (const char *c = text_escape(escaped, sizeof escaped, text); *c; c++) {
        if (folded && *c == ';')
            fputs("\\x3b", stdout);
        else
            putchar(*c);
    }
}

static void place_print(const struct place *place, bool folded)
{
    name_print(place->function ? place->function : "[unknown]", folded);
    if (!place->file && (!place->image || (folded && place->function)))
        return;

    const char *path = place->file ? place->file : place->image;
    fputs(folded ? " (" : place->file ? " at " : " in ", stdout);
    name_print(folded ? basename(path) : path, folded);
    if (place->file)
        printf(":%d", place->line);
    else
        printf("+0x%" PRIx64, place->address);
    if (folded)
        putchar(')');
}

static void sample_print(const struct profile *profile, const struct profile_style *style,
                         const struct sample *sample, const struct trail *trail)
{
    putchar('\n');
    style->print_sample(profile, sample);
    fputs(", by ", stdout);
    name_print(profile_process_name(profile, sample->pid).text, false);
    printf(" (pid %" PRIu32 ")\n", sample->pid);
    for (size_t i = 0; i < trail->count; i++) {
        fputs("    ", stdout);
        place_print(&trail->places[i], false);
        putchar('\n');
    }
}

static void sample_fold(const struct profile *profile, const struct sample *sample,
                        const struct trail *trail)
{
    name_print(profile_process_name(profile, sample->pid).text, true);
    for (size_t i = trail->count; i-- > 0;) {
        putchar(';');
        place_print(&trail->places[i], true);
    }
    printf(" %" PRIu64 "\n", sample->weight);
}

static json_t *text_or_null(const char *text)
{
    return text ? json_text(text) : json_null();
}

static json_t *place_describe(const struct place *place)
{
    return json_pack("{so so so so sI}", "function", text_or_null(place->function), "file",
                     text_or_null(place->file), "line",
                     place->file ? json_integer(place->line) : json_null(), "path",
                     text_or_null(place->image), "address", (json_int_t)place->address);
}

static json_t *sample_describe(const struct profile *profile, const struct profile_style *style,
                               const struct sample *sample, const struct trail *trail)
{
    json_t *object = need_memory(json_pack("{sI}", "pid", (json_int_t)sample->pid));
    json_t *frames = need_memory(json_array());

    json_set_name(object, profile_process_name(profile, sample->pid).text);
    style->describe_sample(profile, sample, object);
    for (size_t i = 0; i < trail->count; i++)
        json_array_append_new(frames, place_describe(&trail->places[i]));
    json_object_set_new(object, "frames", frames);
    return object;
}

void profile_print(const struct profile *profile, const struct profile_style *style)
{
    const struct trace_request *request = profile->tracer->request;
    size_t shown = request->top ? min64(request->top, profile->count) : profile->count;
    json_t *stacks = request->invocation->json ? need_memory(json_array()) : NULL;
    bool text = !stacks && !request->folded;
    struct trail trail;

    if (text)
        style->print_summary(profile);
    for (const struct sample *sample = profile->samples; shown > 0; shown--, sample++) {
        trail_resolve(&trail, profile, sample->stack);
        if (stacks)
            json_array_append_new(stacks, sample_describe(profile, style, sample, &trail));
        else if (request->folded)
            sample_fold(profile, sample, &trail);
        else
            sample_print(profile, style, sample, &trail);
    }
    if (text && request->top && profile->count > request->top)
        printf("\n%s more stack%s; --top 0 shows all.\n",
               count_format(profile->count - request->top).text,
               plural(profile->count - request->top));
    if (stacks) {
        json_t *report = tracer_describe(profile->tracer);
        style->describe_summary(profile, report);
        json_object_set_new(report, "stacks", stacks);
        json_print(report);
        json_decref(report);
    }
    tracer_print_losses(profile->tracer);
}
