/* Reporting a failure: errno and the text behind shmheap_last_error(). Each returns -errno. */
#pragma once

#include "common/errors.h"

__attribute__((cold)) int error_set(enum cause cause);
__attribute__((cold, format(printf, 2, 3))) int error_format(int number, const char *format, ...);

/* The two failures that any call may meet. */
__attribute__((cold)) int error_null_heap(void);
__attribute__((cold)) int error_out_of_memory(void);

/* 0 for CAUSE_NONE. */
static inline int error_status(enum cause cause)
{
    return cause ? error_set(cause) : 0;
}

/* `result` for CAUSE_NONE, otherwise NULL. */
static inline void *error_pointer(enum cause cause, void *result)
{
    return error_status(cause) == 0 ? result : (void *)0;
}
