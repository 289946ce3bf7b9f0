#include "client/debug/report.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/symbol.h"

enum {
    LINE_MAX_BYTES = FRAME_TEXT_SIZE + 16
};

/* Files are read and written with the mutex held, so the thread must not be cancelled there. */
struct quiet {
    int cancel_state, error;
};

static struct quiet quiet_begin(void)
{
    struct quiet quiet = {.error = errno};

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &quiet.cancel_state);
    return quiet;
}

static void quiet_end(struct quiet quiet)
{
    pthread_setcancelstate(quiet.cancel_state, NULL);
    errno = quiet.error;
}

void report_flush(struct debug *debug)
{
    struct quiet quiet = quiet_begin();

    for (size_t done = 0; done < debug->report_length;) {
        ssize_t written = TEMP_FAILURE_RETRY(
            write(STDERR_FILENO, debug->report + done, debug->report_length - done));

        if (written <= 0)
            break;
        done += (size_t)written;
    }
    debug->report_length = 0;
    quiet_end(quiet);
}

void report_line(struct debug *debug, const char *format, ...)
{
    va_list arguments;

    if (debug->report_length + LINE_MAX_BYTES > sizeof(debug->report))
        report_flush(debug);
    va_start(arguments, format);

    int length = vsnprintf(debug->report + debug->report_length, LINE_MAX_BYTES, format, arguments);

    va_end(arguments);
    debug->report_length += min32((uint32_t)length, LINE_MAX_BYTES - 1);
    debug->report[debug->report_length++] = '\n';
}

static void report_frame(struct debug *debug, uint32_t number, const char *path, uint64_t address)
{
    struct quiet quiet = quiet_begin();
    char text[FRAME_TEXT_SIZE];

    report_line(debug, "    %s", frame_format(text, number, path, address));
    quiet_end(quiet);
}

void report_frames(struct debug *debug, uint32_t stack)
{
    uint64_t frames[LEDGER_FRAMES_MAX];
    uint32_t depth = blob_read(&debug->ledger, stack, frames, LEDGER_FRAMES_MAX);
    union ledger_path path;

    for (uint32_t i = 0; i < depth; i++)
        report_frame(debug, i, frame_path(&debug->ledger, frames[i], &path),
                     frame_address(frames[i]));
    if (depth == 0)
        report_line(debug, "    no stack was recorded");
}

static void report_who(struct debug *debug, const char *label, uint32_t pid, uint32_t thread)
{
    report_line(debug, "  %s by process %u, thread %u:", label, pid, thread);
}

void report_moment(struct debug *debug, const char *label, const struct moment *moment)
{
    report_who(debug, label, moment->pid, moment->thread);
    report_frames(debug, moment->stack);
}

void report_stack(struct debug *debug, const char *label, const struct stack *stack)
{
    report_who(debug, label, (uint32_t)getpid(), stack->thread);
    for (uint32_t i = 0; i < stack->depth; i++) {
        uint64_t address;
        const char *path = stack_locate(stack->code[i], &address);

        report_frame(debug, i, path, address);
    }
    if (stack->depth == 0)
        report_frames(debug, 0);
}

void report_here(struct debug *debug, const char *label)
{
    struct stack stack;

    stack_capture(&stack, (uint32_t)debug->settings.depth);
    report_stack(debug, label, &stack);
}

void report_finish(struct debug *debug)
{
    report_flush(debug);
    debug->counts.reports++;
    if (debug->settings.aborts)
        abort();
}
