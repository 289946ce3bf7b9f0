#include <limits.h>
#include <stdlib.h>

#include "client/ctl/attach.h"
#include "client/ctl/output.h"

static int rm_run(const struct invocation *invocation)
{
    shmheap *heap = invocation_attach(invocation);
    if (!heap)
        return EXIT_FAILURE;

    int status = EXIT_SUCCESS;
    for (char **name = invocation->arguments; *name; name++) {
        if (shmheap_unpublish(heap, *name) < 0)
            status = fail("cannot remove \"%.300s\": %s", *name, shmheap_last_error());
    }
    shmheap_close(heap);
    return status;
}

const struct command command_rm = {
    .name = "rm",
    .arguments = "NAME...",
    .summary = "remove names; a block goes with its last hold",
    .arguments_min = 1,
    .arguments_max = INT_MAX,
    .run = rm_run,
};
