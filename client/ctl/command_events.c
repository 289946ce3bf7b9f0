#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "client/ctl/control.h"
#include "client/ctl/holder.h"
#include "client/ctl/output.h"
#include "common/json_text.h"
#include "common/size.h"

enum {
    MICROSECONDS = 1000 * 1000,
    RECONNECT_MICROSECONDS = 250 * 1000,
};

static void client_print(const json_t *event)
{
    text_print(holder_format(event).text);
}

static void death_print(const json_t *event)
{
    uint64_t blocks = json_get_count(event, "reclaimed_blocks");
    client_print(event);
    printf(": reclaimed %s block%s, %s", count_format(blocks).text, plural(blocks),
           size_format(json_get_count(event, "reclaimed_bytes")).text);
}

static void compaction_print(const json_t *event)
{
    uint64_t blocks = json_get_count(event, "moved_blocks");
    printf("moved %s block%s, %s; resident from %s to %s", count_format(blocks).text,
           plural(blocks), size_format(json_get_count(event, "moved_bytes")).text,
           size_format(json_get_count(event, "resident_bytes_before")).text,
           size_format(json_get_count(event, "resident_bytes")).text);
}

static void missed_print(const json_t *event)
{
    uint64_t count = json_get_count(event, "count");
    printf("%s event%s that the daemon no longer has", count_format(count).text, plural(count));
}

/* Also for the kinds of a later release. */
static void words_print(const json_t *event)
{
    const char *warning = json_get_text(event, "warning"), *text = json_get_text(event, "text");
    text_print(json_get_text(event, "status"));
    text_print(warning);
    fputs(*warning && *text ? ": " : "", stdout);
    text_print(text);
}

static void event_print(const json_t *event, bool json)
{
    static const struct {
        const char *kind;
        void (*print)(const json_t *event);
    } printers[] = {
        {"attach", client_print},         {"close", client_print},  {"death", death_print},
        {"compaction", compaction_print}, {"missed", missed_print}, {NULL, words_print},
    };
    const char *kind = json_get_text(event, "kind");
    uint64_t time_us = json_get_count(event, "time_us");
    time_t seconds = (time_t)(time_us / MICROSECONDS);
    struct tm local = {0};
    char when[32];
    size_t i = 0;

    if (json) {
        json_print_line(event);
        return;
    }
    while (printers[i].kind && strcmp(printers[i].kind, kind) != 0)
        i++;
    localtime_r(&seconds, &local);
    strftime(when, sizeof when, "%F %T", &local);
    printf("%s.%03" PRIu64 "  %-12s  ", when, time_us % MICROSECONDS / 1000, kind);
    printers[i].print(event);
    putchar('\n');
}

struct follower {
    const struct invocation *invocation;
    struct control control;
    uint64_t cursor;
    bool has_listed;
};

/* An event of the follower's own. It takes `detail`. */
static void notice_print(const struct follower *follower, const char *kind, uint64_t time_us,
                         const char *key, json_t *detail)
{
    json_t *event = need_memory(
        json_pack("{ss sI so}", "kind", kind, "time_us", (json_int_t)time_us, key, detail));
    event_print(event, follower->invocation->json);
    json_decref(event);
}

/* Returns false on a failure. */
static bool page_print(struct follower *follower, bool wait, bool *at_end)
{
    json_t *parameters = control_parameters(&follower->control), *event;
    size_t index;

    json_object_set_new(parameters, "cursor", json_integer((json_int_t)follower->cursor));
    json_object_set_new(parameters, "wait", json_boolean(wait));

    json_t *page = control_call(&follower->control, "ListEvents", parameters);
    if (!page)
        return false;

    const json_t *events = json_object_get(page, "events");
    if (follower->has_listed && json_get_count(page, "missed") > 0)
        notice_print(follower, "missed", json_get_count(json_array_get(events, 0), "time_us"),
                     "count", json_incref(json_object_get(page, "missed")));
    json_array_foreach (events, index, event)
        event_print(event, follower->invocation->json);
    follower->cursor = json_get_count(page, "cursor");
    follower->has_listed = true;
    *at_end = json_is_true(json_object_get(page, "at_end"));
    json_decref(page);
    return true;
}

static uint64_t time_now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * MICROSECONDS + (uint64_t)now.tv_nsec / 1000;
}

/* It outlasts the daemon, and ends only when a daemon refuses it or the output fails. */
static int events_follow(struct follower *follower)
{
    char cause[FAILURE_SIZE];
    bool lost = false, at_end;

    fail_divert(cause);
    while (fflush(stdout) == 0) {
        if (follower->control.fd >= 0 && page_print(follower, !lost, &at_end)) {
            if (lost)
                notice_print(follower, "reconnected", time_now_us(), "text",
                             json_string("the daemon answers again"));
            lost = false;
            continue;
        }
        if (follower->control.refused)
            break;
        if (!lost)
            notice_print(follower, "disconnected", time_now_us(), "text", json_text(cause));
        lost = true;
        control_close(&follower->control);
        usleep(RECONNECT_MICROSECONDS);
        control_open(&follower->control, follower->invocation);
    }
    fail_divert(NULL);
    return follower->control.refused ? fail("%s", cause) : fail_output();
}

static int events_run(const struct invocation *invocation)
{
    struct follower follower = {.invocation = invocation};
    bool good = control_open(&follower.control, invocation);

    for (bool at_end = false; good && !at_end;)
        good = page_print(&follower, false, &at_end);

    int status = !good                                     ? EXIT_FAILURE
                 : invocation_option(invocation, "follow") ? events_follow(&follower)
                                                           : EXIT_SUCCESS;
    control_close(&follower.control);
    return status;
}

static const struct command_option options[] = {
    {"follow", NULL, "go on printing them as they happen"},
    {0},
};

const struct command command_events = {
    .name = "events",
    .summary = "list recent attaches, deaths, compactions and changes of health",
    .details = "With --json, each event is an object on a line of its own.\n",
    .options = options,
    .run = events_run,
};
