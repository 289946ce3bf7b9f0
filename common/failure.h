/* Why something failed, on its way to the log or to the peer that asked. */
#pragma once

#include <stdbool.h>

struct failure {
    int error; /* an errno value */
    char text[512];
};

/* Always returns false, so that a caller can `return failure_set(...)`. The arguments may include
 * the failure's own text. */
__attribute__((format(printf, 3, 4))) bool failure_set(struct failure *failure, int error,
                                                       const char *format, ...);

/* Records "cannot ACTION: " and the text of errno. Returns false. */
__attribute__((format(printf, 2, 3))) bool failure_from_errno(struct failure *failure,
                                                              const char *action, ...);
