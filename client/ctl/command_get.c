#include <stdio.h>
#include <stdlib.h>

#include "client/ctl/attach.h"
#include "client/ctl/output.h"

static int get_run(const struct invocation *invocation)
{
    const char *name = invocation->arguments[0];
    shmheap *heap = invocation_attach(invocation);
    if (!heap)
        return EXIT_FAILURE;

    int status = EXIT_SUCCESS;
    size_t length;
    const void *block = shmheap_lookup(heap, name, &length);
    if (!block)
        status = fail("cannot get \"%.300s\": %s", name, shmheap_last_error());
    else if (fwrite(block, 1, length, stdout) < length)
        status = fail_output();
    shmheap_close(heap);
    return status;
}

const struct command command_get = {
    .name = "get",
    .arguments = "NAME",
    .summary = "write what a name holds to standard output",
    .arguments_min = 1,
    .arguments_max = 1,
    .run = get_run,
};
