#include "tests/harness/guest.h"

#include "client/handle.h"
#include "client/process.h"
#include "lib/roster.h"

shmheap *guest_join(struct heap *heap)
{
    shmheap *handle = handle_new();

    if (!handle)
        return NULL;
    handle->heap = *heap;
    handle->epoch = process_epoch();
    handle->attachment.socket = handle->attachment.doorbells = -1;
    if (roster_admit(heap, &(struct client_info){.name = "guest"}, &handle->attachment.client))
        return handle_abandon(handle, -1);
    return handle;
}
