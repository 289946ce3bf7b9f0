#include "client/ctl/progress.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/size.h"

enum {
    BAR_WIDTH = 30,
    NONE = -1,
};

static int shown_percent = NONE;
static int shown_width;

/* A line that wraps cannot be drawn over. */
static int usable_columns(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col != 0 ? size.ws_col - 1 : 79;
}

void progress_show(uint64_t done, uint64_t total)
{
    int percent = done >= total ? 100 : (int)(done * 100 / total);
    char bar[BAR_WIDTH + 1] = "", line[80];

    if (percent == shown_percent)
        return;
    shown_percent = percent;
    for (int i = 0; i < BAR_WIDTH; i++)
        bar[i] = i < percent * BAR_WIDTH / 100 ? '#' : '.';

    int width = snprintf(line, sizeof line, "%3d%% [%s] %s of %s", percent, bar,
                         size_format(done).text, size_format(done > total ? done : total).text);
    int columns = usable_columns();

    shown_width = width > shown_width ? width : shown_width;
    shown_width = shown_width < columns ? shown_width : columns;
    fprintf(stderr, "\r%-*.*s", shown_width, shown_width, line);
}

void progress_clear(void)
{
    if (shown_percent != NONE)
        fprintf(stderr, "\r%*s\r", shown_width, "");
    shown_percent = NONE;
    shown_width = 0;
}
