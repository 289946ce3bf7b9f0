#include "tests/bench/daemon.h"

#include <errno.h>
#include <jansson.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/bench/bench.h"
#include "tests/bench/measure.h"

#define SHMHEAPD BENCH_BUILD_DIR "/daemon/shmheapd"
#define SHMHEAPCTL BENCH_BUILD_DIR "/client/ctl/shmheapctl"

enum {
    START_MS_MAX = 10000
};

static pid_t daemon_pid;
static char log_path[PATH_MAX];

static void daemon_exec(void *argv)
{
    measure_unpin();
    if (freopen(log_path, "w", stderr))
        execv(SHMHEAPD, argv);
    fail("cannot run %s: %s", SHMHEAPD, strerror(errno));
}

static void daemon_fail(const char *what)
{
    FILE *log = fopen(log_path, "r");

    for (int byte; log && (byte = fgetc(log)) != EOF;)
        fputc(byte, stderr);
    fail("shmheapd %s", what);
}

static void daemon_launch(const char **argv)
{
    char socket_path[PATH_MAX];
    uint64_t start = measure_now();
    shmheap *heap;

    snprintf(socket_path, sizeof(socket_path), "%s/socket", bench_scratch());
    snprintf(log_path, sizeof(log_path), "%s/daemon.log", bench_scratch());
    setenv("SHMHEAP_SOCKET", socket_path, 1);
    daemon_pid = process_fork(daemon_exec, argv);

    while (!(heap = shmheap_connect(NULL, NULL))) {
        if (waitpid(daemon_pid, NULL, WNOHANG) != 0)
            daemon_fail("exited");
        if (measure_ms_since(start) > START_MS_MAX)
            daemon_fail("does not answer");
        usleep(1000);
    }
    shmheap_close(heap);
}

void daemon_start(const char *size)
{
    daemon_launch((const char *[]){"shmheapd", "--size", size, NULL});
}

double daemon_time_restore(const char *size, const char *path)
{
    uint64_t start = measure_now();

    daemon_launch((const char *[]){"shmheapd", "--size", size, "--restore", path, NULL});
    return measure_ms_since(start);
}

void daemon_stop(void)
{
    kill(daemon_pid, SIGTERM);
    process_wait(daemon_pid, "shmheapd");
}

shmheap *daemon_connect(void)
{
    shmheap *heap = shmheap_connect(NULL, NULL);

    daemon_require(heap);
    return heap;
}

double daemon_processor_seconds(void)
{
    struct timespec used;
    clockid_t clock;

    if (clock_getcpuclockid(daemon_pid, &clock) != 0 || clock_gettime(clock, &used) < 0)
        fail("cannot read the daemon's processor time");
    return (double)used.tv_sec + (double)used.tv_nsec / 1e9;
}

double daemon_stat(const char *field)
{
    pid_t pid;
    FILE *output = process_open((const char *[]){SHMHEAPCTL, "stats", "--json", NULL}, &pid);
    json_t *stats = json_loadf(output, 0, NULL);
    json_t *member = json_object_get(stats, field);

    fclose(output);
    process_wait(pid, "shmheapctl stats");
    if (!json_is_number(member))
        fail("shmheapctl stats gave no %s", field);

    double value = json_number_value(member);
    json_decref(stats);
    return value;
}

double daemon_time_ctl(const char *verb)
{
    return daemon_time_ctl_on(verb, NULL);
}

double daemon_time_ctl_on(const char *verb, const char *argument)
{
    uint64_t start = measure_now();
    pid_t pid;
    FILE *output = process_open((const char *[]){SHMHEAPCTL, verb, argument, NULL}, &pid);

    while (fgetc(output) != EOF)
        continue;
    fclose(output);
    process_wait(pid, verb);
    return measure_ms_since(start);
}
