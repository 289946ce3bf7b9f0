#include "client/ctl/trace/profile.h"

#include <stdlib.h>
#include <string.h>

#include "client/ctl/output.h"
#include "client/ctl/trace/symbols.h"

enum {
    LIBRARY_DEPTH_MAX = 6 /* frames from a probe out to the library's entry */
};

static int number_compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int key_compare(const void *left, const void *right)
{
    const struct sample *a = left, *b = right;
    return a->pid != b->pid ? number_compare(a->pid, b->pid)
                            : number_compare(a->stack_key, b->stack_key);
}

static int stack_compare(const void *left, const void *right)
{
    const struct sample *a = left, *b = right;
    if (a->pid != b->pid)
        return number_compare(a->pid, b->pid);
    if (a->stack->depth != b->stack->depth)
        return number_compare(a->stack->depth, b->stack->depth);
    return memcmp(a->stack->frames, b->stack->frames, a->stack->depth * sizeof(struct frame));
}

static int rank_compare(const void *left, const void *right)
{
    const struct sample *a = left, *b = right;
    return a->weight != b->weight ? number_compare(b->weight, a->weight) : stack_compare(a, b);
}

static void profile_merge(struct profile *profile, int (*compare)(const void *, const void *))
{
    if (profile->count == 0)
        return;

    struct sample *last = profile->samples;
    qsort(last, profile->count, sizeof *last, compare);
    for (const struct sample *next = last + 1; next < profile->samples + profile->count; next++) {
        if (compare(last, next) != 0) {
            *++last = *next;
            continue;
        }
        last->weight += next->weight;
        last->count += next->count;
        last->oldest_ns = min64(last->oldest_ns, next->oldest_ns);
        free(next->stack);
    }
    profile->count = (size_t)(last - profile->samples) + 1;
}

void profile_add(struct profile *profile, const struct sample *sample)
{
    if (profile->count == profile->capacity) {
        profile_merge(profile, key_compare);
        profile->capacity = 2 * profile->count + 4096;
        profile->samples =
            need_memory(reallocarray(profile->samples, profile->capacity, sizeof *sample));
    }
    profile->samples[profile->count++] = *sample;
    profile->total_weight += sample->weight;
    profile->total_count += sample->count;
}

/* In a program that is linked statically only names tell the library's functions from the user's.
 * A public one can reach its slow path by a jump, which leaves it no frame. */
static bool frame_is_library(const struct images *images, struct frame frame)
{
    const struct image *image = images_find(images, frame.image);
    struct place places[PLACES_MAX];

    if (!image || !image->has_probes)
        return false;
    if (path_is_library(image->path))
        return true;

    const char *name = places[symbols_resolve(images, frame, places) - 1].function;
    return name && (strstr(name, "shmheap_") == name || strstr(name, "alloc_slowly") == name);
}

static void stack_trim(struct stack *stack, const struct images *images)
{
    size_t cut = 0;
    for (size_t i = 0; i < LIBRARY_DEPTH_MAX && i + 1 < stack->depth; i++) {
        if (frame_is_library(images, stack->frames[i]))
            cut = i + 1;
    }
    stack->depth -= cut;
    memmove(stack->frames, stack->frames + cut, stack->depth * sizeof *stack->frames);
}

void profile_finish(struct profile *profile, bool from_caller)
{
    const struct tracer *tracer = profile->tracer;

    profile_merge(profile, key_compare);
    for (size_t i = 0; i < profile->count; i++) {
        struct sample *sample = &profile->samples[i];

        sample->stack = need_memory(calloc(1, sizeof *sample->stack));
        bpf_map__lookup_elem(tracer->programs->maps.stacks, &sample->stack_key,
                             sizeof sample->stack_key, sample->stack, sizeof *sample->stack, 0);
        if (from_caller)
            stack_trim(sample->stack, &tracer->images);
    }
    profile_merge(profile, stack_compare);
    if (profile->count > 0)
        qsort(profile->samples, profile->count, sizeof *profile->samples, rank_compare);
}

void profile_free(struct profile *profile)
{
    for (size_t i = 0; i < profile->count; i++)
        free(profile->samples[i].stack);
    free(profile->samples);
}

struct process_name profile_process_name(const struct profile *profile, uint32_t pid)
{
    struct process_name name = {"?"};
    bpf_map__lookup_elem(profile->tracer->programs->maps.names, &pid, sizeof pid, &name,
                         sizeof name, 0);
    name.text[sizeof name.text - 1] = '\0';
    return name;
}
