/* Walks the user stack of the current thread, on x86-64.
 *
 * bpf_get_stackid() follows frame pointers, which few programs keep: it would lose even the line
 * that called the library. So the CLI boils each image's .eh_frame down to a sorted array of rules
 * (rules.c), and the walk follows those. It uses the frame pointer only where there is no rule.
 */
#pragma once

#include "client/ctl/trace/process.bpf.h"

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1 << TRACE_RULE_BITS);
    __type(key, __u32);
    __type(value, struct rule);
} rules SEC(".maps");

HASH_MAP(stacks, __u64, struct stack, TRACE_STACKS);

struct rule_range rule_ranges[TRACE_IMAGES];
struct trace_counts counts;

#define COUNT(field) __sync_fetch_and_add(&counts.field, 1)

struct walk {
    __u64 ip, sp, bp;
    __u64 hash;
    struct region region;
    __u32 image;
};

/* Leaves `found` as it is if the image has no rules yet. */
__noinline int rule_find(__u32 image, __u32 offset, struct rule *found)
{
    const volatile struct rule_range *range = &rule_ranges[image % TRACE_IMAGES];
    __u32 count = range->count; /* before `first`, which rules_load() stores before it */
    __u32 first = range->first;

    for (int step = 0; step <= TRACE_RULE_BITS && found && count > 0; step++) {
        __u32 half = count / 2, middle = first + half;
        const struct rule *rule = bpf_map_lookup_elem(&rules, &middle);

        if (rule && rule->offset <= offset) {
            *found = *rule;
            first += half + 1;
            count -= half + 1;
        } else {
            count = half;
        }
    }
    return 0;
}

static __always_inline bool word_read(__u64 *word, __u64 address)
{
    return bpf_probe_read_user(word, sizeof(*word), (const void *)address) == 0;
}

static __always_inline bool walk_to_caller(struct walk *walk, struct rule rule)
{
    if (rule.kind == RULE_NONE)
        rule = (struct rule){.kind = RULE_BP, .cfa_words = 2, .bp_words = 2};

    __u64 cfa = (rule.kind == RULE_SP ? walk->sp : walk->bp) + 8 * (__u64)rule.cfa_words;

    if (rule.kind == RULE_LAST || cfa <= walk->sp || !word_read(&walk->ip, cfa - 8))
        return false;
    walk->ip--; /* into the call, which may be its function's last instruction */
    walk->sp = cfa;
    return rule.bp_words == 0 || word_read(&walk->bp, cfa - 8 * (__u64)rule.bp_words);
}

/* Records one frame, and returns whether there is another. */
__noinline int walk_frame(struct walk *walk, struct stack *stack, __u32 depth)
{
    struct rule rule = {};

    if (!walk || !stack)
        return false;
    if (!region_has(&walk->region, walk->ip)) {
        int status = region_find(walk->ip, &walk->region);

        if (status == -EBUSY)
            COUNT(stacks_cut);
        if (status != 0 || !walk->region.executable)
            return false;
        walk->image = image_of(&walk->region, true);
    }
    if (depth >= TRACE_FRAMES) {
        COUNT(stacks_cut);
        return false;
    }

    struct frame frame = {walk->image, walk->image ? walk->ip + walk->region.bias : 0};

    stack->frames[depth % TRACE_FRAMES] = frame;
    stack->depth = depth + 1;
    walk->hash = (walk->hash ^ ((__u64)frame.image << 32 | frame.offset)) * 0x9e3779b97f4a7c15;
    walk->hash ^= walk->hash >> 29;
    rule_find(frame.image, frame.offset, &rule);
    return walk_to_caller(walk, rule);
}

struct walk_loop {
    struct walk walk;
    struct stack *stack;
};

static long walk_step(__u32 depth, struct walk_loop *loop)
{
    return !walk_frame(&loop->walk, loop->stack, depth);
}

/* The key of the stack in `stacks`, or 0 if it could not be kept. */
static __u64 stack_record(void)
{
    /* Those of user space, even in a fault that a system call has taken. */
    const struct pt_regs *user = (void *)bpf_task_pt_regs(bpf_get_current_task_btf());
    struct thread *thread = thread_self();

    if (thread) {
        struct walk_loop loop = {{user->rip, user->rsp, user->rbp}, &thread->stack};

        thread->stack.depth = 0;
        bpf_loop(TRACE_FRAMES + 1, walk_step, &loop, 0);

        __u64 key = loop.walk.hash | 1;

        if (map_ensure(&stacks, &key, &thread->stack))
            return key;
    }
    COUNT(stacks_lost);
    return 0;
}
