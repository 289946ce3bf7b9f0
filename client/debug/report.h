/* Writing a report to standard error, under the mutex. Nothing here allocates or changes errno. */
#pragma once

#include "client/debug/session.h"

__attribute__((format(printf, 2, 3))) void report_line(struct debug *debug, const char *format,
                                                       ...);

/* The frames of a stack in the ledger. */
void report_frames(struct debug *debug, uint32_t stack);

/* "LABEL by process P, thread T:" and the frames. */
void report_moment(struct debug *debug, const char *label, const struct moment *moment);
void report_stack(struct debug *debug, const char *label, const struct stack *stack);
void report_here(struct debug *debug, const char *label);

void report_flush(struct debug *debug);

/* Ends the report of a misuse, and the process too unless it is to continue. */
void report_finish(struct debug *debug);
