/* Connecting in debug mode, and asserting what it reports. */
#pragma once

#include "tests/harness/harness.h"

/* For a function that a stack is to name: it is not inlined, merged or left by a tail call. */
#define FRAME __attribute__((noipa, optimize("no-optimize-sibling-calls")))

/* Sets SHMHEAP_DEBUG to "continue,depth=1" and these options, and sends standard error to a file.
 */
void debug_prepare(const char *options);

/* Connects with those settings, and leaves later connections ordinary. */
shmheap *debug_connect(const char *options);

/* Starts a daemon with a heap of 16 MiB, and connects so. */
shmheap *debug_start(const char *options);

/* What has been reported since the last call. Each frame is cut after its function, and each number
 * of a process or a thread becomes a letter: A for the first that appears, B for the next. */
const char *reports_take(void);

/* The same edits, in place. */
char *reports_simplify(char *text);

#define REQUIRE_TEXT(text, ...) require_text(__FILE__, __LINE__, text, __VA_ARGS__)
#define REQUIRE_REPORT(...) REQUIRE_TEXT(reports_take(), __VA_ARGS__)
#define REQUIRE_NO_REPORT() REQUIRE_REPORT("%s", "")

__attribute__((format(printf, 4, 5))) void require_text(const char *file, int line,
                                                        const char *text, const char *format, ...);

/* The part of a report that says who did something, if that is the first to be named. */
#define BY(label, function) "  " label " by process A, thread A:\n    #0 " function "\n"
#define BY_OTHER(label, function) "  " label " by process B, thread B:\n    #0 " function "\n"

/* Requires that `body`, run in a child, is ended by a signal. */
void require_death(int signal, void (*body)(void *context), void *context);

struct shmheap_debug_stats debug_stats(shmheap *heap);

/* Frames for the stacks. The first two require success. */
char *make(shmheap *heap, size_t size);
void drop(shmheap *heap, const void *block);
int misdrop(shmheap *heap, const void *block);
void finish(shmheap *heap);

/* A sanitizer does not see these. */
void poke(void *byte);
unsigned char peek(const void *byte);
