#include "client/error.h"

#include <errno.h>
#include <shmheap.h>
#include <stdarg.h>
#include <stdio.h>

#include "lib/usdt.h"

/* Small, because the library's thread-local storage must fit in what glibc keeps for dlopen(). */
enum {
    ERROR_TEXT_SIZE = 384
};

static __attribute__((tls_model("initial-exec"))) _Thread_local struct {
    const char *text;
    char buffer[ERROR_TEXT_SIZE];
} last_error;

static int error_raise(int number, const char *text)
{
    USDT(fail, number, text);
    last_error.text = text;
    errno = number;
    return -number;
}

int error_set(enum cause cause)
{
    return error_raise(cause_errno(cause), cause_text(cause));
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
    return error_raise(number, last_error.buffer);
}

int error_null_heap(void)
{
    return error_format(EINVAL, "the heap is NULL; check the result of shmheap_connect()");
}

int error_out_of_memory(void)
{
    return error_format(ENOMEM, "cannot allocate a handle: the process is out of memory");
}

const char *shmheap_last_error(void)
{
    return last_error.text ? last_error.text : cause_text(CAUSE_NONE);
}
