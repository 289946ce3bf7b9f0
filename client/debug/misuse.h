/* The report of each misuse. Call them under the mutex; they return only if the process is to
 * continue. */
#pragma once

#include "client/debug/session.h"

/* A double or an invalid free, by what the ledger says of the address. */
void misuse_bad_free(struct debug *debug, const void *address, enum cause cause);

void misuse_wrong_size(struct debug *debug, const struct holding *holding, uint64_t size);
void misuse_wrong_alignment(struct debug *debug, const struct holding *holding, uint64_t alignment);

/* Reports an overrun if there has been one. */
void misuse_check_red_zone(struct debug *debug, const struct holding *holding);

void misuse_write_after_free(struct debug *debug, const struct note *note, uint64_t byte);
void misuse_call_after_free(struct debug *debug, const struct note *note);

/* A fault on a page of a block that was sealed. */
void misuse_fault(struct debug *debug, const struct note *note, uint64_t byte,
                  const struct stack *stack);

/* This one never returns: the write would damage the heap for every client. */
_Noreturn void misuse_metadata_write(struct debug *debug, const void *address,
                                     const struct stack *stack);

void misuse_second_thread(struct debug *debug);
