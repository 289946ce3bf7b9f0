#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/ctl/option.h"
#include "client/ctl/output.h"
#include "client/ctl/size_chart.h"
#include "client/ctl/size_report.h"
#include "client/ctl/trace/trace.h"

enum {
    TOP_DEFAULT = 10,
    MAX_BLOCKS_DEFAULT = 1 << 20,
    MAX_BLOCKS_LIMIT = 1 << 26,
};

/* NULL ends the names. */
static void options_refuse(const struct invocation *invocation, const char *what,
                           const char *const names[])
{
    for (; *names; names++) {
        if (invocation_option(invocation, *names))
            usage_exit("--%s does not go with %s", *names, what);
    }
}

static bool record_gather(const struct trace_request *request, struct size_record *record)
{
    const struct invocation *invocation = request->invocation;

    if (!invocation_option(invocation, "from"))
        return trace_sizes(request, record);
    for (int i = 0; i < invocation->option_count; i++) {
        if (strcmp(invocation->options[i].name, "from") == 0 &&
            !size_record_read(record, invocation->options[i].value))
            return false;
    }
    return true;
}

/* A bad path should be told before the trace, and a trace that fails should leave no file. */
static bool chart_can_be_saved(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd >= 0) {
        close(fd);
        unlink(path);
    } else if (errno != EEXIST || faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) != 0) {
        fail("cannot write %s: %s", path, strerror(errno));
        return false;
    }
    return true;
}

static bool chart_save(const struct size_record *record, const char *path)
{
    FILE *file = fopen(path, "we");
    bool saved = file != NULL;

    if (file) {
        size_chart_write(record, file);
        saved = !ferror(file);
        saved = fclose(file) == 0 && saved;
    }
    if (!saved)
        fail("cannot write %s: %s", path, strerror(errno));
    return saved;
}

static bool sizes_run(const struct trace_request *request)
{
    const struct invocation *invocation = request->invocation;
    const char *chart = invocation_option(invocation, "chart");
    struct size_record record = {0};

    options_refuse(invocation, "trace sizes", (const char *[]){"top", "folded", NULL});
    if (invocation_option(invocation, "from"))
        options_refuse(invocation, "--from",
                       (const char *[]){"pid", "seconds", "max-blocks", NULL});

    bool good = (!chart || chart_can_be_saved(chart)) && record_gather(request, &record);
    if (good) {
        if (invocation->json)
            size_report_json(&record);
        else if (invocation_option(invocation, "csv"))
            size_report_csv(&record);
        else
            size_report_table(&record);
        good = !chart || chart_save(&record, chart);
    }
    size_record_free(&record);
    return good;
}

static bool stacks_run(const struct trace_request *request, bool faults)
{
    const struct invocation *invocation = request->invocation;

    options_refuse(invocation, faults ? "trace faults" : "trace leaks",
                   (const char *[]){"csv", "chart", "from", faults ? "max-blocks" : NULL, NULL});
    return faults ? trace_faults(request) : trace_leaks(request);
}

static int trace_run(const struct invocation *invocation)
{
    const char *kind = invocation->arguments[0];
    bool folded = invocation_option(invocation, "folded") != NULL;
    struct trace_request request = {
        .invocation = invocation,
        .pid = (pid_t)option_number(invocation, "pid", 1, INT32_MAX, 0),
        .seconds = option_number(invocation, "seconds", 1, UINT32_MAX, 0),
        .top = option_number(invocation, "top", 0, UINT32_MAX,
                             folded || invocation->json ? 0 : TOP_DEFAULT),
        .max_blocks =
            option_number(invocation, "max-blocks", 1, MAX_BLOCKS_LIMIT, MAX_BLOCKS_DEFAULT),
        .folded = folded,
    };

    if (invocation->json)
        options_refuse(invocation, "--json", (const char *[]){"folded", "csv", NULL});
    if (strcmp(kind, "sizes") == 0)
        return sizes_run(&request) ? EXIT_SUCCESS : EXIT_FAILURE;
    if (strcmp(kind, "leaks") != 0 && strcmp(kind, "faults") != 0)
        usage_exit("trace takes leaks, faults or sizes, not \"%s\"", kind);
    return stacks_run(&request, strcmp(kind, "faults") == 0) ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command command_trace = {
    .name = "trace",
    .arguments = "leaks|faults|sizes",
    .summary = "watch running clients with eBPF, and report when interrupted",
    .details = "  leaks   blocks allocated since the start and still live, by stack\n"
               "  faults  page faults inside the heap, by process and stack\n"
               "  sizes   allocations by requested size\n"
               "\n"
               "It needs root. Without that, run a client with SHMHEAP_SIZES=FILE, and then\n"
               "`shmheapctl trace sizes --from FILE`.\n",
    .arguments_min = 1,
    .arguments_max = 1,
    .options =
        (const struct command_option[]){
            {"pid", "PID", "trace this process alone, and stop when it ends"},
            {"seconds", "N", "stop after this long"},
            {"top", "N", "leaks, faults: print this many stacks (10); 0 is all"},
            {"folded", NULL, "leaks, faults: print folded stacks for a flame graph"},
            {"max-blocks", "N", "leaks, sizes: live blocks to follow (1048576)"},
            {"csv", NULL, "sizes: print the record as CSV"},
            {"chart", "FILE", "sizes: also draw an SVG chart"},
            {"from", "FILE", "sizes: read a record instead of tracing; may be repeated"},
            {0},
        },
    .run = trace_run,
};
