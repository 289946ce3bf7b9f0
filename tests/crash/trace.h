/* Halts a thread of another process before each of its accesses to a range of memory. */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* A tracer sees this signal, and by default a process ignores it. */
#define TRACE_MARK_SIGNAL SIGURG

struct span {
    uintptr_t begin;
    size_t length;
};

enum trace_watch {
    TRACE_WRITES,
    TRACE_READS_TOO,
};

struct trace {
    pid_t thread;
    struct span span;
    enum trace_watch watch;
    uintptr_t gadget; /* a system call instruction in the tracee */
    uintptr_t pc;     /* the instruction that the thread is halted before */
    bool at_access;
    bool armed;
};

/* Skips the test unless this machine can trace. */
void trace_require_support(void);

/* Halts `thread`, which belongs to a child of the caller. Until trace_end(), no other thread of
 * that child may touch the span. */
void trace_begin(struct trace *trace, pid_t thread, struct span span, enum trace_watch watch);

/* A short cut, for before the first trace_next(): runs the thread unwatched until it first comes to
 * the instruction at `pc`. Returns false if it reached trace_mark() instead. */
bool trace_skip_to(struct trace *trace, uintptr_t pc);

/* Runs the thread until it is about to access the span, to punch a hole or to wake sleepers.
 * Returns false if it reached trace_mark() instead. */
bool trace_next(struct trace *trace);

/* Lets the thread run freely again. */
void trace_end(struct trace *trace);

/* Kills the thread's process where it is, and waits until it is gone. */
void trace_kill(struct trace *trace, pid_t process);

/* Called by the traced thread to end the traced stretch. Does nothing when nobody is tracing. */
void trace_mark(void);
