#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "client/ctl/control.h"
#include "client/ctl/option.h"
#include "client/ctl/terminal.h"
#include "client/ctl/top_screen.h"

/* In seconds. */
#define INTERVAL_MIN 0.05
#define INTERVAL_MAX 3600.0
#define PATIENCE 3.0

/* A heap that is slow to scan is asked less often, so that top never keeps the daemon busy. */
#define REST_FACTOR 4

struct top {
    const struct invocation *invocation;
    double interval;
    uint64_t updates_left;
    struct control control;
    bool asking;
    double asked_at, due;
    struct trend trend;
    struct top_view view;
    char cause[FAILURE_SIZE], trouble[FAILURE_SIZE + 32];
};

static double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static int milliseconds_until(double time)
{
    double left = time - seconds_now();
    return left > 0 ? (int)(left * 1000) + 1 : 0;
}

static bool top_ask(struct top *top)
{
    top->asked_at = seconds_now();
    top->due = top->asked_at + top->interval;
    top->asking =
        (top->control.fd >= 0 || control_open(&top->control, top->invocation)) &&
        control_send(&top->control, "GetOverview", control_parameters(&top->control), false);
    return top->asking;
}

static bool top_take_answer(struct top *top)
{
    json_t *overview = control_receive(&top->control, NULL);
    double now = seconds_now(), taken = now - top->asked_at;

    top->asking = false;
    if (!overview)
        return false;
    if (taken < PATIENCE && now + taken * REST_FACTOR > top->due)
        top->due = now + taken * REST_FACTOR;
    trend_add(&top->trend, overview, now);
    top->view.trouble = NULL;
    top->updates_left--;
    return true;
}

/* The figures stay on the screen, and the next turn connects again. */
static void top_lose_daemon(struct top *top)
{
    control_close(&top->control);
    (void)snprintf(top->trouble, sizeof top->trouble, "out of date: %s", top->cause);
    top->view.trouble = top->trouble;
}

/* Waits for a key, a new size, the answer or the time to ask. False if the terminal has gone. */
static bool top_wait(struct top *top)
{
    struct pollfd fds[] = {{STDIN_FILENO, POLLIN, 0},
                           {top->asking ? top->control.fd : -1, POLLIN, 0}};
    double until = !top->asking        ? top->due
                   : top->view.trouble ? seconds_now() + PATIENCE
                                       : top->asked_at + PATIENCE;

    poll(fds, 2, milliseconds_until(until));
    if (fds[1].revents && !top_take_answer(top))
        top_lose_daemon(top);
    else if (top->asking && seconds_now() >= top->asked_at + PATIENCE)
        top->view.trouble = "out of date: the daemon does not answer; it may be stopped";
    return !(fds[0].revents & (POLLHUP | POLLERR | POLLNVAL));
}

static void top_run_screen(struct top *top)
{
    fail_divert(top->cause);
    while (top_screen_take_keys(&top->view)) {
        if (!top->asking && seconds_now() >= top->due && !top_ask(top))
            top_lose_daemon(top);
        top_screen_draw(&top->view, &top->trend);
        if (!top_wait(top))
            break;
    }
    fail_divert(NULL);
    top_screen_close();
}

static void line_print(struct top_view *view, enum top_style style, const char *line)
{
    (void)view, (void)style;
    puts(line);
}

/* Every update printed has rates, so the first overview only serves as their base. */
static bool top_run_batch(struct top *top)
{
    top->view.columns = terminal_size().columns;
    top->view.rows = UINT_MAX;
    top->view.put = line_print;
    while (top->updates_left > 0 && fflush(stdout) == 0) {
        poll(NULL, 0, milliseconds_until(top->due));
        if (!top_ask(top) || !top_take_answer(top))
            return false;
        if (top->invocation->json) {
            json_print_line(top->trend.overview);
        } else {
            top_draw(&top->view, &top->trend);
            fputs(top->updates_left > 0 ? "\n" : "", stdout);
        }
    }
    return true;
}

static double interval_parse(const char *text)
{
    char *end;
    double seconds = strtod(text ? text : "1", &end);

    if (*end || !(seconds >= INTERVAL_MIN && seconds <= INTERVAL_MAX))
        usage_exit("--interval takes a number of seconds from %g to %g, not \"%.64s\"",
                   INTERVAL_MIN, INTERVAL_MAX, text);
    return seconds;
}

static enum top_order order_parse(const char *text)
{
    for (enum top_order order = 0; order < ORDER_COUNT; order++) {
        if (!text || strcmp(text, top_order_names[order]) == 0)
            return order;
    }
    usage_exit("--sort takes held, growth or allocations, not \"%.64s\"", text);
}

static int top_run(const struct invocation *invocation)
{
    uint64_t count = option_number(invocation, "count", 1, INT64_MAX, 0);
    struct top top = {
        .invocation = invocation,
        .interval = interval_parse(invocation_option(invocation, "interval")),
        .updates_left = count != 0 ? count + 1 : UINT64_MAX,
        .control.fd = -1,
        .view = {.pane = PANE_ALL, .order = order_parse(invocation_option(invocation, "sort"))},
    };
    bool good = top_ask(&top) && top_take_answer(&top);

    if (good && count == 0 && !invocation->json && terminal_is_capable() && isatty(STDIN_FILENO) &&
        top_screen_open())
        top_run_screen(&top);
    else if (good)
        good = top_run_batch(&top);
    control_close(&top.control);
    trend_clear(&top.trend);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const struct command_option options[] = {
    {"interval", "SECONDS", "the time between updates; default: 1"},
    {"count", "COUNT", "print so many updates as plain text, and exit"},
    {"sort", "held|growth|allocations", "the order of the holders; default: held"},
    {0},
};

const struct command command_top = {
    .name = "top",
    .summary = "watch who fills the heap, and how fast",
    .details = "Without a terminal it prints one update after another; with --json, one a line.\n",
    .options = options,
    .run = top_run,
};
