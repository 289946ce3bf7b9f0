/* Runs one workload once and prints its figures. Built once for each allocator. */
#include <stdio.h>
#include <string.h>

#include "tests/bench/bench.h"
#include "tests/bench/measure.h"
#include "tests/bench/worker/workloads.h"

static const struct {
    const char *name;
    void (*run)(allocator *heap, double *figures);
} workloads[] = {
    {"pair", workload_pair},
    {"churn", workload_churn},
    {"batch", workload_batch},
    {"remote", workload_remote},
    {"processes", workload_processes},
    {"large", workload_large},
    {"large-touched", workload_large_touched},
    {"warm", workload_tail_warm},
    {"full", workload_tail_full},
};

int main(int argc, char **argv)
{
    double figures[FIGURES_MAX] = {0};

    for (size_t i = 0; argc == 2 && i < COUNT_OF(workloads); i++) {
        if (strcmp(argv[1], workloads[i].name) != 0)
            continue;
        measure_pin(0);
        workloads[i].run(allocator_open(), figures);
        printf("%f %f\n", figures[0], figures[1]);
        return 0;
    }
    fail("usage: %s WORKLOAD", argv[0]);
}
