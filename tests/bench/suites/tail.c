#include "tests/bench/bench.h"
#include "tests/bench/contest.h"
#include "tests/bench/report.h"

static void run(void)
{
    static const char *const workloads[] = {"warm", "full"};
    static const char *const calls[] = {"allocate", "free"};

    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        struct trial results[MIMALLOC + 1];

        if (!bench_wants(workloads[i]))
            continue;
        contest_run(workloads[i], "256M", results, COUNT_OF(results));
        for (size_t call = 0; call < COUNT_OF(calls); call++)
            report_row((struct row){"ns", results[SHMHEAP].best[call], contender_names[MIMALLOC],
                                    results[MIMALLOC].best[call], .at_most = 2},
                       "%s: %s", workloads[i], calls[call]);
    }
}

const struct suite suite_tail = {"tail", "99.9th percentile of one call", run};
