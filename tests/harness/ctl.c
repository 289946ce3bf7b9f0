#include "tests/harness/ctl.h"

#include <fcntl.h>
#include <inttypes.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/harness/child.h"
#include "tests/harness/daemon.h"
#include "tests/harness/test.h"
#include "tests/harness/varlink.h"

enum {
    ARGUMENTS_MAX = 32
};

/* Reads to the end, and closes the descriptor. */
static char *text_read(int fd)
{
    char chunk[4096];
    char *text = NULL;
    size_t size = 0;
    FILE *stream = open_memstream(&text, &size);

    REQUIRE(stream);
    for (ssize_t got; (got = TEMP_FAILURE_RETRY(read(fd, chunk, sizeof(chunk)))) > 0;)
        fwrite(chunk, 1, (size_t)got, stream);
    REQUIRE(fclose(stream) == 0);
    close(fd);
    return text;
}

/* Spawned rather than forked, so that asking about the heap runs none of the fork handlers. */
int ctl_run(const char *const arguments[], char **output)
{
    const char *argv[ARGUMENTS_MAX] = {"shmheapctl"};
    posix_spawn_file_actions_t actions;
    int ends[2];
    pid_t child;

    for (size_t i = 0; arguments[i]; i++) {
        REQUIRE(i + 2 < ARGUMENTS_MAX);
        argv[i + 1] = arguments[i];
    }
    REQUIRE(pipe2(ends, O_CLOEXEC) == 0);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    REQUIRE_EQ(posix_spawn(&child, CTL_PROGRAM, &actions, NULL, (char *const *)argv, environ), 0);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);

    char *text = text_read(ends[0]);
    if (output)
        *output = text;
    else
        free(text);

    int status = child_wait(child);
    REQUIRE(WIFEXITED(status));
    return WEXITSTATUS(status);
}

json_t *ctl_json(const char *command)
{
    json_error_t error;
    char *text;

    REQUIRE_EQ(ctl_run((const char *const[]){command, "--json", NULL}, &text), 0);
    json_t *json = json_loads(text, 0, &error);
    if (!json)
        FAIL("shmheapctl %s --json printed no JSON (%s): %s", command, error.text, text);
    free(text);
    return json;
}

uint64_t json_field(const json_t *object, const char *field)
{
    const json_t *value = json_object_get(object, field);

    if (!json_is_integer(value))
        FAIL("no integer field \"%s\"", field);
    return (uint64_t)json_integer_value(value);
}

/* Makes the call that shmheapctl would. Tests ask at every turn, and a process costs far more. */
static json_t *ctl_ask(const char *method)
{
    char call[64];
    int fd = daemon_dial();

    snprintf(call, sizeof(call), "{\"method\":\"io.shmheap.%s\"}", method);
    varlink_send(fd, call);
    json_t *reply = varlink_receive(fd);
    close(fd);
    if (json_object_get(reply, "error"))
        FAIL("%s failed: %s", method, json_dumps(reply, JSON_COMPACT));

    json_t *parameters = json_incref(json_object_get(reply, "parameters"));
    json_decref(reply);
    return parameters;
}

uint64_t ctl_stat(const char *field)
{
    json_t *stats = ctl_ask("GetStats");
    uint64_t value = json_field(stats, field);

    json_decref(stats);
    return value;
}

void require_check_passes(void)
{
    json_t *report = ctl_ask("Check");

    if (!json_is_true(json_object_get(report, "healthy")))
        FAIL("the check failed: %s", json_dumps(report, JSON_COMPACT));
    json_decref(report);
}

struct usage usage_read(void)
{
    json_t *stats = ctl_ask("GetStats");
    struct usage usage = {json_field(stats, "used_bytes"), json_field(stats, "used_blocks")};

    json_decref(stats);
    return usage;
}

void require_usage(struct usage baseline)
{
    struct usage usage = usage_read();

    REQUIRE_EQ(usage.used_blocks, baseline.used_blocks);
    REQUIRE_EQ(usage.used_bytes, baseline.used_bytes);
    require_check_passes();
}

void wait_for_usage(struct usage baseline)
{
    uint64_t began = test_now_ns();

    for (;;) {
        struct usage usage = usage_read();
        char wish[160];

        if (usage.used_blocks == baseline.used_blocks && usage.used_bytes == baseline.used_bytes)
            break;
        snprintf(wish, sizeof(wish),
                 "%" PRIu64 " blocks of %" PRIu64 " bytes, not %" PRIu64 " of %" PRIu64,
                 baseline.used_blocks, baseline.used_bytes, usage.used_blocks, usage.used_bytes);
        test_pause(__FILE__, __LINE__, wish, began);
    }
    require_check_passes();
}
