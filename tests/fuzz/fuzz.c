/* The driver. libFuzzer's own limits are on the wall clock, by which a busy machine looks like a
 * hang and shortens a run. These are on processor time. */
#include "tests/fuzz/fuzz.h"

#include <grp.h>
#include <limits.h>
#include <pwd.h>
#include <sanitizer/asan_interface.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <zlib.h>

enum {
    HANG_SECONDS = 5
};

#ifdef FUZZ_UNGUIDED
/* With no coverage to go by, libFuzzer would keep no input. This makes it keep the first few
 * hundred, which are the seeds and what is close to them. */
__attribute__((used, section("__libfuzzer_extra_counters"))) static uint8_t features[256];
#endif

static timer_t hang_timer;
static int report_fd; /* libFuzzer points standard error, which has the daemon's log, elsewhere */

/* With a longer quarantine, most of a run goes on faulting in the daemon's large structs. */
const char *__asan_default_options(void)
{
    return "quarantine_size_mb=16:malloc_context_size=8";
}

void fuzz_fail(const char *file, int line, const char *condition)
{
    dprintf(report_fd, "%s:%d: %s is false\n", file, line, condition);
    abort();
}

void fuzz_seed(const void *data, size_t size)
{
    static unsigned count;
    const char *directory = getenv("FUZZ_CORPUS");
    char path[PATH_MAX];

    if (!directory)
        return;
    snprintf(path, sizeof(path), "%s/seed-%u", directory, count++);

    FILE *file = fopen(path, "we");

    EXPECT(file && fwrite(data, 1, size, file) == size && fclose(file) == 0);
}

static timer_t timer_new(int signal_number)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = signal_number};
    timer_t timer;

    EXPECT(timer_create(CLOCK_PROCESS_CPUTIME_ID, &event, &timer) == 0);
    return timer;
}

static void timer_set(timer_t timer, time_t seconds)
{
    EXPECT(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_sec = seconds}, NULL) == 0);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    const char *seconds = getenv("FUZZ_SECONDS");

    (void)argc;
    (void)argv;
    report_fd = dup(STDERR_FILENO);
    hang_timer = timer_new(SIGABRT);
    /* On this signal libFuzzer prints its totals and exits with success. */
    if (seconds)
        timer_set(timer_new(SIGUSR1), strtol(seconds, NULL, 10));
    target_prepare();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
#ifdef FUZZ_UNGUIDED
    features[crc32_z(0, data, size) % sizeof(features)] = 1;
#endif
    timer_set(hang_timer, HANG_SECONDS);
    target_run(data, size);
    timer_set(hang_timer, 0);
    return 0;
}

/* These two keep an input's names away from the machine's name services. */

struct passwd *getpwnam(const char *name)
{
    static struct passwd user = {.pw_uid = 1000};

    return strcmp(name, "user") == 0 ? &user : NULL;
}

struct group *getgrnam(const char *name)
{
    static struct group group = {.gr_gid = 1000};

    return strcmp(name, "group") == 0 ? &group : NULL;
}
