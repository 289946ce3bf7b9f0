/* Figures by process and stack, and the three ways to print them. */
#pragma once

#include "client/ctl/trace/tracer.h"

struct sample {
    uint32_t pid;
    uint64_t stack_key;
    uint64_t weight;     /* what it is ranked and folded by */
    uint64_t count;      /* another figure that adds up */
    uint64_t oldest_ns;  /* the least of those added up */
    struct stack *stack; /* set by profile_finish() */
};

struct profile {
    struct tracer *tracer;
    struct sample *samples;
    size_t count, capacity;
    uint64_t total_weight, total_count;
};

/* The words of one kind of trace. */
struct profile_style {
    void (*print_summary)(const struct profile *profile);
    void (*print_sample)(const struct profile *profile, const struct sample *sample);
    void (*describe_summary)(const struct profile *profile, json_t *object);
    void (*describe_sample)(const struct profile *profile, const struct sample *sample,
                            json_t *object);
};

void profile_add(struct profile *profile, const struct sample *sample);

/* Adds up the samples of one process and stack, and ranks them. With `from_caller`, a stack begins
 * where the library was called, so that its fast and slow paths count as one. */
void profile_finish(struct profile *profile, bool from_caller);

/* Prints text, folded stacks or JSON, as the request says, and then what was dropped. */
void profile_print(const struct profile *profile, const struct profile_style *style);

void profile_free(struct profile *profile);

struct process_name profile_process_name(const struct profile *profile, uint32_t pid);
