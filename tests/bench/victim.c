#include "tests/bench/victim.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"

enum {
    RECOVERY_MS_MAX = 30000
};

struct plan {
    void (*populate)(void *context);
    void *context;
};

static void victim_run(void *context)
{
    const struct plan *plan = context;

    plan->populate(plan->context);
    /* A stopped process would outlive a failed run unless its signal is this one. */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    raise(SIGSTOP);
}

pid_t victim_start(void (*populate)(void *context), void *context)
{
    pid_t victim = process_fork(victim_run, &(struct plan){populate, context});
    int status;

    if (waitpid(victim, &status, WUNTRACED) < 0 || !WIFSTOPPED(status))
        fail("the victim died before its time");
    return victim;
}

double victim_time_recovery(pid_t victim, const char *field)
{
    if (daemon_stat(field) == 0)
        fail("%s is zero before the kill", field);

    uint64_t start = measure_now();
    process_end(victim, SIGKILL);
    while (daemon_stat(field) != 0)
        if (measure_ms_since(start) > RECOVERY_MS_MAX)
            fail("%s is not zero %d ms after the kill", field, RECOVERY_MS_MAX);
    return measure_ms_since(start);
}
