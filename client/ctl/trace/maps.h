/* What the eBPF programs and the CLI both see. */
#pragma once

#include <linux/types.h>

enum {
    TRACE_FRAMES = 64,
    TRACE_STACKS = 1 << 16,
    TRACE_IMAGES = 1 << 12,
    TRACE_PROCESSES = 1 << 14,
    TRACE_SIZES = 1 << 16,
    TRACE_CLASSES = 64,
    TRACE_RULE_BITS = 21,
    TRACE_PATH_PARTS = 24,
};

/* An image is a file that holds code, known by a number from 1. A frame names its place in that
 * file, so it means the same in every process, and still does when the process is gone. */
struct frame {
    __u32 image; /* 0 for code that is in no file */
    __u32 offset;
};

/* Innermost first. A caller's frame is the last byte of its call. */
struct stack {
    __u64 depth;
    struct frame frames[TRACE_FRAMES];
};

enum rule_kind {
    RULE_NONE, /* try the frame pointer */
    RULE_SP,
    RULE_BP,
    RULE_LAST, /* there is no caller, or finding it takes a DWARF expression */
};

/* How to find the caller from `offset` until the next rule's. The CFA is the stack pointer as it
 * was before the call, and the return address is the word below it. */
struct rule {
    __u32 offset;
    __u16 cfa_words; /* above the register that `kind` names */
    __u8 kind;
    __u8 bp_words; /* where the caller's frame pointer is saved, below the CFA; or 0 */
};

/* An image's part of the array of rules. */
struct rule_range {
    __u32 first, count;
};

/* Sent when a stack passes through an image that the CLI has not loaded. */
struct image_notice {
    __u32 image, pid;
    __u64 start, end;                 /* of the mapping */
    char parts[TRACE_PATH_PARTS][96]; /* of its path, last first; some are empty */
};

struct process_name {
    char text[16];
};

/* A live block. Its key is its offset. */
struct traced_block {
    __u64 size, stack, born_ns;
    __u32 pid, reserved;
};

/* Its key is the requested size. */
struct size_tally {
    __u64 count, fallbacks, occupied_bytes;
    __s64 live, peak;
};

/* The key of a count of page faults. */
struct fault_site {
    __u64 stack;
    __u32 pid, in_metadata;
};

struct trace_counts {
    __u64 allocations, frees, foreign_frees;
    __u64 dropped;    /* events that are in no figure */
    __u64 unfollowed; /* allocations that the table of blocks had no room for */
    __u64 stacks_cut, stacks_lost;
};
