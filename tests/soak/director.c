#include "tests/soak/director.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/harness/process.h"
#include "tests/soak/chores.h"
#include "tests/soak/crew.h"
#include "tests/soak/settle.h"

enum {
    /* In a soak of FULL_S; others have their share. */
    FULL_S = 20 * 60,
    FULL_CLIENT_KILLS = 10000,
    FULL_DAEMON_KILLS = 100,

    CROWD = 1024,
    TICK_US = 5 * 1000,
    DAEMON_STOP_ONE_IN = 200, /* ticks */
    DAEMON_ABSENCE_MAX_US = 200 * 1000,
    GROWTH_ALLOWED_KIB = 384, /* the log of events fills, and pages are only partly free */
};

/* Growth shows only in a daemon that lives on, so all the daemon kills come in the last round. */
static const struct round {
    const char *name;
    double share; /* of the time */
    bool kills_daemon;
} rounds[] = {
    {"warm-up", 0.125, false},
    {"one daemon", 0.375, false},
    {"daemon kills", 0.5, true},
};

static const char *const deed_names[DEEDS] = {
    [DEED_ALLOC] = "allocations",
    [DEED_REALLOC] = "reallocations",
    [DEED_ACQUIRE] = "acquisitions",
    [DEED_PUBLISH] = "publications",
    [DEED_LOOKUP] = "lookups",
    [DEED_QUEUE] = "messages from queues",
    [DEED_BROADCAST] = "messages from broadcasts",
    [DEED_POOL] = "objects from pools",
    [DEED_SCRATCH] = "scratch arenas",
    [DEED_LINK] = "links",
    [DEED_UNLINK] = "unlinks",
    [DEED_RESET] = "resets of a shared arena",
    [DEED_REMOVE] = "channels and pools removed",
    [DEED_FULL] = "refusals by a full heap",
    [DEED_THREAD] = "threads that exited",
    [DEED_FORK] = "forked clients",
    [DEED_CONNECT] = "connections",
    [DEED_READ_ONLY] = "read-only lookups",
};

struct director {
    double seconds;
    struct random random;
    struct crew crew;
    size_t largest; /* the block that fits in the fresh heap */
    struct footing baseline;
    unsigned long daemon_kills, daemon_stops;
};

struct board *board;

static double seconds_since(uint64_t began_ns)
{
    return (double)(test_now_ns() - began_ns) / 1e9;
}

/* Its workers end when it does, and its timeout is a second line of defence. */
static void pressure_run(void *context)
{
    const struct director *director = context;
    char timeout[32];

    /* A shell makes its background jobs ignore the signal that will end this one. */
    signal(SIGINT, SIG_DFL);
    snprintf(timeout, sizeof(timeout), "%.0f", 2 * director->seconds + 10 * TEST_PATIENCE_S);
    execlp("nice", "nice", "-n", "5", "stress-ng", "--quiet", "--cpu", "2", "--vm", "1",
           "--vm-bytes", director->seconds < 60 ? "64M" : "768M", "--timeout", timeout, NULL);
    FAIL("cannot run stress-ng: %m");
}

static void require_running(pid_t child, const char *name)
{
    int status;

    if (waitpid(child, &status, WNOHANG) == 0)
        return;
    test_poll_children();
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM)
        FAIL("%s hangs", name);
    FAIL("%s ended by itself, with wait status %#x", name, status);
}

static void daemon_begin(void)
{
    daemon_start_with((const char *const[]){"--config", CONFIG_FILE, NULL});
}

static void daemon_replace(struct director *director)
{
    atomic_fetch_add(&board->daemon_epoch, 1);
    daemon_kill();
    usleep(random_below(&director->random, DAEMON_ABSENCE_MAX_US));
    daemon_begin();
    atomic_fetch_add(&board->daemon_epoch, 1);
    director->daemon_kills++;
}

static void daemon_pause(struct director *director)
{
    child_stop(daemon_pid());
    usleep(random_below(&director->random, DAEMON_ABSENCE_MAX_US));
    child_continue(daemon_pid());
    director->daemon_stops++;
}

/* Kills are spread evenly. On a machine too slow for them, the round goes on until all are done. */
static void round_run(struct director *director, const struct round *round)
{
    struct crew *crew = &director->crew;
    double length = director->seconds * round->share;
    double kills = FULL_CLIENT_KILLS * length / FULL_S;
    double daemon_kills = round->kills_daemon ? FULL_DAEMON_KILLS * director->seconds / FULL_S : 0;
    unsigned long kills_before = crew->kills, laps_before = crew->laps;

    atomic_store(&board->chores_end, false);
    crew_start(crew);

    pid_t pressure = child_start(pressure_run, director);
    pid_t chores = child_start(chores_run, NULL);

    for (uint64_t began = test_now_ns();; usleep(TICK_US)) {
        double elapsed = seconds_since(began);
        double due = elapsed < length ? elapsed / length : 1;

        test_poll_children();
        require_running(daemon_pid(), "shmheapd");
        require_running(pressure, "stress-ng");
        require_running(chores, "shmheapctl");
        crew_tend(crew);
        if (director->daemon_kills < due * daemon_kills)
            daemon_replace(director);
        else if (crew->kills - kills_before < due * kills)
            crew_kill_one(crew);
        else if (due == 1 && crew->laps > laps_before)
            break;
        else if (random_below(&director->random, DAEMON_STOP_ONE_IN) == 0)
            daemon_pause(director);
    }
    atomic_store(&board->chores_end, true);
    child_signal(pressure, SIGINT);
    crew_end(crew);
    child_wait(pressure);
    child_join(chores);
}

static void require_no_growth(const struct director *director, struct footing now)
{
    const struct footing *baseline = &director->baseline;

    if (now.descriptors > baseline->descriptors)
        FAIL("the daemon's descriptors grew from %zu to %zu", baseline->descriptors,
             now.descriptors);
    if (now.private_bytes > baseline->private_bytes + GROWTH_ALLOWED_KIB * KIB)
        FAIL("the daemon's memory grew from %zu KiB to %zu KiB", baseline->private_bytes / KIB,
             now.private_bytes / KIB);
}

static struct footing round_settle(struct director *director, const char *name)
{
    settle_heap(director->largest);

    struct footing now = footing_read();

    printf("%s: nothing leaked; the daemon has %zu KiB and %zu descriptors\n", name,
           now.private_bytes / KIB, now.descriptors);
    return now;
}

static void crowd_join(void *attached)
{
    shmheap *heap = client_connect();

    REQUIRE(box_lookup(heap, 0));
    pattern_alloc(heap, 100, 1);
    gate_open(attached);
    child_park();
}

/* They all hold one block, and a new daemon has to find every one of them. */
static void crowd_run(struct director *director)
{
    struct gate *attached = shared_new(sizeof(*attached));
    shmheap *heap = client_connect();
    struct stamp *stamp = shmheap_alloc(heap, KIB);
    pid_t crowd[CROWD];

    REQUIRE(stamp);
    stamp_write(stamp, KIB, 0);
    REQUIRE(shmheap_publish(heap, name_of("box", 0).text, stamp, KIB) == 0);
    shmheap_close(heap);
    for (unsigned i = 0; i < CROWD; i++) {
        crowd[i] = child_start(crowd_join, attached);
        gate_wait(attached, i + 1);
    }
    daemon_replace(director);
    WAIT_FOR(ctl_stat("clients") == CROWD);
    REQUIRE_EQ(ctl_stat("used_blocks"), CROWD + 1);
    for (unsigned i = 0; i < CROWD; i++)
        child_kill(crowd[i]);
}

static void report(const struct director *director, double seconds)
{
    const struct crew *crew = &director->crew;

    for (enum deed deed = 0; deed < DEEDS; deed++) {
        unsigned long count = 0;

        for (size_t i = 0; i < CLIENTS; i++)
            count += atomic_load(&board->berths[i].deeds[deed]);
        printf("%12lu %s\n", count, deed_names[deed]);
    }
    printf("%12lu runs of shmheapctl\n", atomic_load(&board->chores));
    printf("%12lu compactions\n", atomic_load(&board->compactions));
    printf("%12lu snapshots restored\n", atomic_load(&board->restores));
    printf("%12lu client kills\n%12lu client stops\n", crew->kills, crew->stops);
    printf("%12lu daemon kills\n%12lu daemon stops\n", director->daemon_kills,
           director->daemon_stops);
    printf("%12lu laps in which every running thread made a step; the longest took %.1f s\n",
           crew->laps, (double)crew->longest_lap_ns / 1e9);
    printf("passed in %.0f s\n", seconds);
}

void director_run(void *seconds)
{
    struct director director = {.seconds = *(double *)seconds, .random = random_new()};
    uint64_t began = test_now_ns();

    board = shared_new(sizeof(*board));
    director.crew.random.state = random_next(&director.random);
    file_write(CONFIG_FILE, "[heap default]\n"
                            "size = 256M\n"
                            "classes = 48 reserve 4096\n"
                            "check_interval = 1\n"
                            "snapshot = daemon.snapshot\n"
                            "snapshot_interval = 10s\n"
                            "restore_on_start = no\n");
    daemon_begin();
    director.largest = ctl_stat("largest_free_bytes");

    for (const struct round *round = rounds; round < rounds + COUNT_OF(rounds); round++) {
        test_context("the round \"%s\"", round->name);
        round_run(&director, round);

        struct footing now = round_settle(&director, round->name);

        if (round == rounds)
            director.baseline = now;
        require_no_growth(&director, now);
    }

    test_context("the crowd");
    crowd_run(&director);
    REQUIRE_LE(round_settle(&director, "1,024 clients").descriptors, director.baseline.descriptors);
    daemon_stop();
    report(&director, seconds_since(began));
}
