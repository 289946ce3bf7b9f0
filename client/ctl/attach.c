#include "client/ctl/attach.h"

#include "client/ctl/output.h"

shmheap *invocation_attach(const struct invocation *invocation)
{
    struct shmheap_connect_opts opts = {.size = sizeof opts,
                                        .socket_path = invocation->socket_path};
    shmheap *heap = shmheap_connect(invocation->heap, &opts);
    if (!heap)
        fail("%s", shmheap_last_error());
    return heap;
}
