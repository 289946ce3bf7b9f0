/* Opening and closing debug mode, and what happens around each call. */
#include "client/debug/session.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/debug/access.h"
#include "client/debug/census.h"
#include "client/debug/fault.h"
#include "client/debug/misuse.h"
#include "client/debug/quarantine.h"
#include "client/process.h"

enum {
    QUARANTINE_SHARE = 8, /* by default an eighth of the heap, up to this: */
    QUARANTINE_DEFAULT_MAX = 64 << 20,
};

/* Added to under LOCK_ROSTER. */
static _Atomic(struct debug *) debugs;

struct debug *debug_find(const void *address)
{
    struct debug *debug = atomic_load(&debugs);

    while (debug && !(atomic_load(&debug->handle) && (const char *)address >= debug->metadata &&
                      (const char *)address < debug->end))
        debug = debug->next;
    return debug;
}

/* Under LOCK_ROSTER. */
static void begin_process(struct debug *debug)
{
    pthread_mutexattr_t recursive;

    pthread_mutexattr_init(&recursive);
    pthread_mutexattr_settype(&recursive, PTHREAD_MUTEX_RECURSIVE);
    pthread_mutex_init(&debug->mutex, &recursive);
    memset(&debug->calls, 0, sizeof(*debug) - offsetof(struct debug, calls));
    atomic_store(&debug->epoch, process_epoch());
}

static void begin_client(struct debug *debug)
{
    debug->session = 0;
    debug->ledger = (struct ledger){0};
    debug->quarantine = (struct quarantine){0};
    access_begin(debug);
}

void debug_reset(struct debug *debug)
{
    access_end(debug);
    begin_client(debug);
}

void debug_renew(struct debug *debug)
{
    if (atomic_load(&debug->epoch) == process_epoch())
        return;
    process_lock(LOCK_ROSTER);
    if (atomic_load(&debug->epoch) != process_epoch()) {
        if (!debug->is_private)
            debug_reset(debug);
        begin_process(debug);
    }
    process_unlock(LOCK_ROSTER);
}

static void check_thread(struct debug *debug)
{
    uint32_t thread = (uint32_t)gettid();

    if (debug->owner.thread == 0) {
        stack_capture(&debug->owner, (uint32_t)debug->settings.depth);
    } else if (thread != debug->owner.thread && thread != debug->intruder) {
        debug->intruder = thread;
        misuse_second_thread(debug);
    }
}

static void enter(struct debug *debug, bool checks_thread)
{
    int saved = errno;

    pthread_mutex_lock(&debug->mutex);
    if (debug->calls++ == 0)
        access_open_metadata(debug);
    if (checks_thread)
        check_thread(debug);
    pthread_mutex_unlock(&debug->mutex);
    errno = saved;
}

void debug_enter(struct debug *debug)
{
    debug_renew(debug);
    enter(debug, debug->single_threaded);
}

void debug_enter_exiting(struct debug *debug)
{
    enter(debug, false);
}

void debug_leave(struct debug *debug)
{
    int saved = errno;

    /* A callback may have forked, and the child has no call to end. */
    debug_renew(debug);
    pthread_mutex_lock(&debug->mutex);
    if (debug->calls != 0 && --debug->calls == 0)
        access_close_metadata(debug);
    pthread_mutex_unlock(&debug->mutex);
    errno = saved;
}

static void zero(void *memory, size_t size)
{
    bool is_private = debug_find(memory)->is_private;

    if (size % (size_t)getpagesize() != 0 ||
        madvise(memory, size, is_private ? MADV_DONTNEED : MADV_REMOVE) < 0)
        memset(memory, 0, size);
}

static int join(struct debug *debug, struct actor *actor)
{
    struct ledger ledger;
    uint32_t session;
    enum cause cause = ledger_join(actor, zero, &ledger, &session);

    if (cause)
        return error_format(cause_errno(cause), "cannot start debug mode: %s", cause_text(cause));
    debug->ledger = ledger;
    debug->session = session;
    return 0;
}

struct debug *debug_lock(struct actor *actor)
{
    if (!actor)
        return NULL;

    struct debug *debug = debug_of(actor);

    pthread_mutex_lock(&debug->mutex);
    if (debug->session != 0 || join(debug, actor) == 0)
        return debug;
    pthread_mutex_unlock(&debug->mutex);
    return NULL;
}

void debug_unlock(struct debug *debug)
{
    pthread_mutex_unlock(&debug->mutex);
}

/* Under LOCK_ROSTER. */
static struct debug *debug_take(void)
{
    struct debug *debug = atomic_load(&debugs);

    while (debug && atomic_load(&debug->handle))
        debug = debug->next;
    if (debug)
        return debug;
    /* Mapped, not allocated, so that malloc() can be built on the library. */
    debug = mmap(NULL, sizeof(*debug), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (debug == MAP_FAILED)
        return NULL;
    debug->next = atomic_load(&debugs);
    atomic_store(&debugs, debug);
    return debug;
}

static void debug_init(struct debug *debug, shmheap *handle, const struct debug_settings *settings)
{
    debug->space = &handle->heap.spaces[SPACE_BLOCKS];
    debug->metadata = (char *)handle->heap.header;
    debug->blocks = debug->space->data;
    debug->end = debug->blocks + page_bytes(debug->space->page_limit);
    debug->settings = *settings;
    if (settings->quarantine == QUARANTINE_DEFAULT)
        debug->settings.quarantine =
            min64(heap_size(&handle->heap) / QUARANTINE_SHARE, QUARANTINE_DEFAULT_MAX);
    debug->single_threaded = (handle->target.flags & SHMHEAP_CONNECT_SINGLE_THREADED) != 0;
    debug->is_private = handle->local != NULL;
    begin_client(debug);
    begin_process(debug);
    atomic_store(&debug->handle, handle);
    handle->debug = debug;
    handle->heap.host.keep = quarantine_keep;
}

/* Its tables have no room for a ledger, and silence would pass for a clean result. */
static void warn_of_buffer(void)
{
    static atomic_flag warned = ATOMIC_FLAG_INIT;

    if (!atomic_flag_test_and_set(&warned))
        dprintf(STDERR_FILENO, "shmheap: SHMHEAP_DEBUG does not check a heap in a buffer; use "
                               "shmheap_private() to debug\n");
}

static int start(shmheap *handle)
{
    struct debug_settings settings;
    int status = settings_parse(&settings, secure_getenv("SHMHEAP_DEBUG"));

    /* A reader can write neither the ledger nor a block. */
    if (status < 0 || !settings.on || handle->read_only)
        return status;
    if (!handle->segment) {
        warn_of_buffer();
        return 0;
    }
    stack_init();
    fault_init();
    process_lock(LOCK_ROSTER);

    struct debug *debug = debug_take();

    if (debug)
        debug_init(debug, handle, &settings);
    process_unlock(LOCK_ROSTER);
    if (!debug)
        return error_out_of_memory();

    DEBUG_CALL(handle);
    if (!debug_lock(thread_actor(handle)))
        return -errno;
    debug_unlock(debug);
    return 0;
}

shmheap *debug_open(shmheap *handle)
{
    if (start(handle) == 0)
        return handle;
    shmheap_close(handle);
    return NULL;
}

void debug_close(shmheap *handle)
{
    struct debug *debug = handle->debug;

    debug_enter(debug);

    /* With no seat for this thread, the client is left looking as if it had been killed. */
    struct actor *actor = debug->session != 0 ? thread_actor(handle) : NULL;

    if (debug_lock(actor)) {
        census_close(debug, actor);
        quarantine_shrink(debug, actor, UINT64_MAX);
        debug_unlock(debug);
    }
    access_end(debug);
    process_lock(LOCK_ROSTER);
    handle->heap.host.keep = NULL;
    handle->debug = NULL;
    atomic_store(&debug->handle, NULL);
    process_unlock(LOCK_ROSTER);
}
