#include "client/error.h"

#include <errno.h>
#include <shmheap.h>
#include <stdarg.h>
#include <stdio.h>

/* Small, because the library's thread-local storage must fit in what glibc keeps for dlopen(). */
enum {
    ERROR_TEXT_SIZE = 384
};

static __attribute__((tls_model("initial-exec"))) _Thread_local struct {
    const char *text;
    char buffer[ERROR_TEXT_SIZE];
} last_error;

int error_set(enum cause cause)
{
    last_error.text = cause_text(cause);
    errno = cause_errno(cause);
    return -errno;
}

int error_format(int number, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(last_error.buffer, sizeof(last_error.buffer), format, arguments);
    va_end(arguments);
    /* Paths and names come from users, and this text goes to their terminals and logs. */
    for (char *c = last_error.buffer; *c != '\0'; c++)
        if ((unsigned char)*c < ' ' || *c == '\x7f')
            *c = '?';
    last_error.text = last_error.buffer;
    errno = number;
    return -number;
}

const char *shmheap_last_error(void)
{
    return last_error.text ? last_error.text : cause_text(CAUSE_NONE);
}
