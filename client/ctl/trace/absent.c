/* Stands in for this folder in a build without eBPF. */
#include "client/ctl/output.h"
#include "client/ctl/trace/lines.h"
#include "client/ctl/trace/trace.h"

static bool refuse(const struct trace_request *request, const char *advice)
{
    fail("cannot trace %s: this shmheapctl was built without eBPF (meson option -Debpf=enabled)%s",
         request->invocation->arguments[0], advice);
    return false;
}

bool trace_leaks(const struct trace_request *request)
{
    return refuse(request, "");
}

bool trace_faults(const struct trace_request *request)
{
    return refuse(request, "");
}

bool trace_sizes(const struct trace_request *request, struct size_record *record)
{
    (void)record;
    return refuse(request, SIZES_ADVICE);
}

void lines_add(json_t *frames)
{
    (void)frames;
}
