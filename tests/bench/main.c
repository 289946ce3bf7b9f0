#include <errno.h>
#include <ftw.h>
#include <getopt.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "tests/bench/bench.h"
#include "tests/bench/measure.h"
#include "tests/bench/process.h"
#include "tests/bench/report.h"

enum {
    EXIT_USAGE = 2,
    CASES_MAX = 32
};

/* clang-format off */
static const struct suite *const suites[] = {
    &suite_alloc,
    &suite_tail,
    &suite_probes,
    &suite_debugging,
    &suite_memory,
    &suite_compaction,
    &suite_recovery, &suite_inspection,
    &suite_sharing,
    &suite_scaling,
    &suite_channels,
    &suite_arenas,
    &suite_pools,
    &suite_vectors,
    &suite_python,
    &suite_wasm,
    &suite_programs,
};
/* clang-format on */

static const char *chart_path;
static char scratch[PATH_MAX];
static pid_t runner;

/* The case asked for (NULL: all of them), and those the running suite has offered. */
static struct {
    const char *wanted;
    const char *offered[CASES_MAX];
    size_t count;
    bool found;
} cases;

bool bench_wants(const char *name)
{
    bool wanted = !cases.wanted || strcmp(cases.wanted, name) == 0;

    if (cases.count < CASES_MAX)
        cases.offered[cases.count++] = name;
    cases.found |= wanted;
    return wanted;
}

const char *bench_chart_path(void)
{
    return chart_path;
}

const char *bench_scratch(void)
{
    return scratch;
}

static void usage(FILE *stream)
{
    fputs("usage: ./dev bench [--quick] [--chart FILE] [SUITE[/CASE]...]\n\n"
          "  --quick       one short round: shows that a suite works, not how fast it is\n"
          "  --chart FILE  also write the alloc suite's comparison as SVG\n\n"
          "A missed target is reported; only a measurement that fails is an error.\n\n",
          stream);
    for (size_t i = 0; i < COUNT_OF(suites); i++)
        fprintf(stream, "  %-12s  %s\n", suites[i]->name, suites[i]->summary);
}

static const struct suite *suite_find(const char *selector)
{
    size_t length = strcspn(selector, "/");

    for (size_t i = 0; i < COUNT_OF(suites); i++)
        if (strncmp(suites[i]->name, selector, length) == 0 && !suites[i]->name[length])
            return suites[i];
    return NULL;
}

static void suite_run(const char *selector)
{
    const struct suite *suite = suite_find(selector);
    const char *slash = strchr(selector, '/');

    memset(&cases, 0, sizeof(cases));
    cases.wanted = slash ? slash + 1 : NULL;
    printf("## %s: %s\n\n", suite->name, suite->summary);
    suite->run();
    report_flush();
    if (cases.found)
        return;

    fprintf(stderr, "bench: there is no %s; the suite's cases are:", selector);
    for (size_t i = 0; i < cases.count; i++)
        fprintf(stderr, " %s", cases.offered[i]);
    fputc('\n', stderr);
    exit(EXIT_USAGE);
}

static void run_selected(void *context)
{
    char **selectors = context;

    for (size_t i = 0; !selectors[0] && i < COUNT_OF(suites); i++)
        suite_run(suites[i]->name);
    for (size_t i = 0; selectors[i]; i++)
        suite_run(selectors[i]);
    report_summary();
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static void signal_forward(int number)
{
    kill(runner, number);
}

/* Runs the suites in a child, so that after a failure or a ^C someone is left to wait for the
 * daemons and remove the scratch directory. */
static int supervise(char **selectors)
{
    const char *parent = getenv("TMPDIR");
    int status;

    snprintf(scratch, sizeof(scratch), "%s/shmheap-bench.XXXXXX", parent ? parent : "/tmp");
    if (!mkdtemp(scratch))
        fail("cannot make %s: %s", scratch, strerror(errno));
    prctl(PR_SET_CHILD_SUBREAPER, 1);

    runner = process_fork(run_selected, selectors);
    signal(SIGINT, signal_forward);
    signal(SIGTERM, signal_forward);
    signal(SIGHUP, signal_forward);
    waitpid(runner, &status, 0);
    while (wait(NULL) > 0)
        continue;
    nftw(scratch, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"chart", required_argument, NULL, 'c'},
        {"help", no_argument, NULL, 'h'},
        {"quick", no_argument, NULL, 'q'},
        {0},
    };

    for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
        switch (option) {
        case 'c':
            chart_path = optarg;
            break;
        case 'q':
            measure_make_quick();
            break;
        case 'h':
            usage(stdout);
            return EXIT_SUCCESS;
        default:
            usage(stderr);
            return EXIT_USAGE;
        }
    }
    for (int i = optind; i < argc; i++) {
        if (!suite_find(argv[i])) {
            fprintf(stderr, "bench: there is no suite '%s'\n", argv[i]);
            usage(stderr);
            return EXIT_USAGE;
        }
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    return supervise(argv + optind);
}
