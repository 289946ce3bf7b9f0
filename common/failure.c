#include "common/failure.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

bool failure_set(struct failure *failure, int error, const char *format, ...)
{
    struct failure made = {.error = error};
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(made.text, sizeof made.text, format, arguments);
    va_end(arguments);
    *failure = made;
    return false;
}

bool failure_from_errno(struct failure *failure, const char *action, ...)
{
    int error = errno;
    char text[sizeof failure->text];
    va_list arguments;
    va_start(arguments, action);
    (void)vsnprintf(text, sizeof text, action, arguments);
    va_end(arguments);
    return failure_set(failure, error, "cannot %s: %s%s", text, strerror(error),
                       error == EMFILE ? "; raise the descriptor limit" : "");
}
