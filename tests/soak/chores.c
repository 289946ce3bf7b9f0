#include "tests/soak/chores.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/soak/board.h"

enum {
    REST_US = 50 * 1000
};

static const char *const chores[][4] = {
    {"compact"}, {"check"},   {"snapshot", "chore.snapshot"},
    {"stats"},   {"clients"}, {"compact"},
    {"ls"},      {"map"},     {"channels"},
    {"compact"}, {"pools"},   {"arenas"},
    {"metrics"}, {"blocks"},  {"events"},
};

/* In a process and a directory of its own, since it starts a second daemon. */
static void restore_and_verify(void *unused)
{
    (void)unused;
    REQUIRE((mkdir("restored", 0700) == 0 || errno == EEXIST) && chdir("restored") == 0);
    /* A snapshot that was taken under live writers can need more room than its heap had. */
    daemon_start_with(
        (const char *const[]){"--size", "1G", "--restore", "../chore.snapshot", NULL});

    shmheap *heap = client_connect();

    for (size_t box = 0; box < BOXES; box++)
        REQUIRE(box_lookup(heap, box) || errno == ENOENT);
    require_check_passes();
    daemon_stop();
}

static void chore_run(const char *const arguments[])
{
    unsigned epoch = atomic_load(&board->daemon_epoch);
    char *output;
    int status = ctl_run(arguments, &output);

    /* What it printed is an answer, and so no fault of a daemon that died. */
    if (status != 0 && (!daemon_was_down(epoch) || strstr(output, "degraded")))
        FAIL("shmheapctl %s exited with %d: %s", arguments[0], status, output);
    free(output);
    if (status == 0 && strcmp(arguments[0], "compact") == 0)
        atomic_fetch_add(&board->compactions, 1);
    if (status == 0 && strcmp(arguments[0], "snapshot") == 0) {
        child_run(restore_and_verify, NULL);
        atomic_fetch_add(&board->restores, 1);
    }
}

void chores_run(void *unused)
{
    (void)unused;
    /* The first round sets the daemon's baseline, so by its end every chore must have run. */
    while (!atomic_load(&board->chores_end) || atomic_load(&board->chores) < COUNT_OF(chores)) {
        alarm(2 * TEST_PATIENCE_S);
        chore_run(chores[atomic_load(&board->chores) % COUNT_OF(chores)]);
        atomic_fetch_add(&board->chores, 1);
        usleep(REST_US);
    }
}
