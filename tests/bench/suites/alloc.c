#include <math.h>

#include "tests/bench/bench.h"
#include "tests/bench/chart.h"
#include "tests/bench/contest.h"
#include "tests/bench/report.h"

/* The geometric mean is over the workloads that have a target against mimalloc: the first six. */
enum {
    WORKLOADS_IN_MEAN = 6
};

static const struct workload {
    const char *name;
    double of_mimalloc, of_boost; /* the targets; 0 is none */
} workloads[] = {
    {"pair", 1.1, 0.1},      {"churn", 1.1, 0.1}, {"batch", 1.1, 0.1},     {"remote", 1.1, 0.1},
    {"processes", 1.1, 0.1}, {"large", 1.1, 0},   {"large-touched", 0, 0},
};

static void compare(const struct chart_group *times, enum contender peer, double at_most)
{
    report_row((struct row){"ns", times->nanoseconds[SHMHEAP], contender_names[peer],
                            times->nanoseconds[peer], .at_most = at_most},
               "%s", times->name);
}

static struct chart_group geometric_mean(const struct chart_group *times, size_t count)
{
    struct chart_group mean = {.name = "geometric mean"};

    for (int contender = 0; contender < CONTENDERS; contender++) {
        double product = 1;

        for (size_t i = 0; i < count; i++)
            product *= times[i].nanoseconds[contender];
        mean.nanoseconds[contender] = pow(product, 1.0 / (double)count);
    }
    return mean;
}

static void run(void)
{
    struct chart_group times[COUNT_OF(workloads)];
    size_t count = 0;

    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        struct chart_group *group = &times[count];
        struct trial results[CONTENDERS];

        if (!bench_wants(workloads[i].name))
            continue;
        contest_run(workloads[i].name, "2G", results, CONTENDERS);
        group->name = workloads[i].name;
        for (int contender = 0; contender < CONTENDERS; contender++)
            group->nanoseconds[contender] = results[contender].best[0];
        compare(group, MIMALLOC, workloads[i].of_mimalloc);
        compare(group, JEMALLOC, 0);
        compare(group, GLIBC, 0);
        compare(group, BOOST, workloads[i].of_boost);
        count++;
    }
    if (count == COUNT_OF(workloads)) {
        struct chart_group mean = geometric_mean(times, WORKLOADS_IN_MEAN);

        compare(&mean, MIMALLOC, 0.85);
    }
    if (bench_chart_path() && count > 0)
        chart_write(&(struct chart){"Time to allocate and free, relative to mimalloc (log scale; "
                                    "left is faster)",
                                    contender_names, CONTENDERS, MIMALLOC, times, count},
                    bench_chart_path());
}

const struct suite suite_alloc = {"alloc", "time to allocate and free one block", run};
