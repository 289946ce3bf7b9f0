#include <stdlib.h>

#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/duel.h"
#include "tests/bench/measure.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"

static const struct setting {
    const char *name, *value;
} settings[] = {
    {"on", "1"},
    {"guarded", "guard"},
    {"unprotected", "protect=0"},
    {"stackless", "protect=0,depth=0"},
};

static void setting_run(const void *context, double *figures)
{
    const struct setting *setting = context;

    daemon_start("256M");
    setenv("SHMHEAP_DEBUG", setting->value, 1);
    figures[0] = operation_time_pair(daemon_connect()) / 1000;
    daemon_stop();
}

static void run(void)
{
    duel_report("undebuggable", "built without debug mode", 0);
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        struct trial trial = {.run = setting_run, .context = &settings[i]};

        if (!bench_wants(settings[i].name))
            continue;
        measure_trials(&trial, 1);
        report_row((struct row){.unit = "us", .figure = trial.best[0]},
                   "pair with SHMHEAP_DEBUG=%s", settings[i].value);
    }
}

const struct suite suite_debugging = {"debugging", "what debug mode costs, off and on", run};
