#include "daemon/log.h"

#include <limits.h>
#include <poll.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/text.h"

enum {
    LOG_LINE_SIZE = 1000
};

/* The variable may have been inherited past a redirection, so it names the stream it means. */
static bool log_goes_to_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;

    char ours[48];
    (void)snprintf(ours, sizeof ours, "%lu:%lu", (unsigned long)status.st_dev,
                   (unsigned long)status.st_ino);
    return strcmp(stream, ours) == 0;
}

static void line_write(int priority, const char *text)
{
    if (log_goes_to_journal())
        (void)dprintf(STDERR_FILENO, "<%d>%s\n", priority, text);
    else
        (void)dprintf(STDERR_FILENO, "shmheapd: %s%s\n", priority == LOG_WARNING ? "warning: " : "",
                      text);
}

void log_write(int priority, const char *format, ...)
{
    static unsigned long dropped;

    /* A pipe that nobody reads must not stop the daemon. One that polls writable takes PIPE_BUF
     * bytes, which is more than is written below. */
    struct pollfd output = {.fd = STDERR_FILENO, .events = POLLOUT};
    if (poll(&output, 1, 0) == 0) {
        dropped++;
        return;
    }

    char text[LOG_LINE_SIZE], escaped[2 * LOG_LINE_SIZE];
    if (dropped > 0) {
        (void)snprintf(text, sizeof text, "dropped %lu lines that nobody was reading", dropped);
        line_write(LOG_WARNING, text);
        dropped = 0;
    }

    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    line_write(priority, text_escape(escaped, sizeof escaped, text));
}
