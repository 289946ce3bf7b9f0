/* A uprobe belongs to a file, so it also fires in processes that start later. Page faults are
 * events of a thread, which its new threads and children inherit; no other process pays for them.
 */
#include "client/ctl/trace/watch.h"

#include <dirent.h>
#include <errno.h>
#include <linux/perf_event.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "client/ctl/output.h"
#include "client/ctl/trace/loader.h"
#include "lib/roster.h"

/* A client is in the roster a moment before it maps the heap, and a moment after it dies. */
enum {
    LOOKS_MAX = 100
};

enum outcome {
    ATTACHED,
    ABSENT, /* there is no such process, or it has not mapped the heap */
    REFUSED,
};

struct links {
    struct bpf_link **all;
    size_t count;
};

struct watched {
    struct client_info info;
    int looks; /* LOOKS_MAX once it is settled */
    struct links faults;
};

struct watch {
    struct tracer *tracer;
    struct links links; /* that last for the whole trace */
    struct watched clients[];
};

/* A look at one process. */
struct visit {
    struct watch *watch;
    pid_t pid;
    bool has_heap, has_probes, refused;
};

static void links_add(struct links *links, struct bpf_link *link)
{
    links->all = need_memory(reallocarray(links->all, links->count + 1, sizeof(struct bpf_link *)));
    links->all[links->count++] = link;
}

static void links_clear(struct links *links)
{
    while (links->count > 0)
        bpf_link__destroy(links->all[--links->count]);
    free(links->all);
    links->all = NULL;
}

static void probe_attach(struct visit *visit, struct image *image, const char *name,
                         const struct bpf_program *program, pid_t pid)
{
    struct bpf_link *link = bpf_program__attach_usdt(program, pid, descriptor_path(image->fd).text,
                                                     "shmheap", name, NULL);
    int error = errno;
    const char *cause = loader_explain(error);

    if (link) {
        links_add(&visit->watch->links, link);
        image->has_probes = true;
    } else if (error != ENOENT) {
        fail("cannot attach to the probe shmheap:%s in %s: %s", name, image->path, cause);
        visit->refused = true;
    }
}

/* Frees are followed in every process, and first, so that none of a known block is missed. */
static void image_attach(struct visit *visit, struct image *image)
{
    const struct tracer *tracer = visit->watch->tracer;
    pid_t only = tracer->request->pid;

    if (!image->frees_tried) {
        image->frees_tried = true;
        probe_attach(visit, image, "free", tracer->programs->progs.on_free, -1);
        if (image->has_probes)
            probe_attach(visit, image, "move", tracer->programs->progs.on_move, -1);
    }
    if (image->has_probes && !image->allocs_tried && (!only || only == visit->pid)) {
        image->allocs_tried = true;
        probe_attach(visit, image, "alloc", tracer->programs->progs.on_alloc, only ? only : -1);
    }
    visit->has_probes |= image->has_probes;
}

static void refuse_access(struct visit *visit, int error)
{
    fail("cannot read the mappings of process %d: %s%s", visit->pid, strerror(error),
         error == EACCES || error == EPERM
             ? "; for another user's process that needs CAP_SYS_PTRACE and CAP_DAC_OVERRIDE"
             : "");
    visit->refused = true;
}

static bool code_visit(const struct mapping *mapping, void *context)
{
    struct visit *visit = context;
    struct tracer *tracer = visit->watch->tracer;

    if (!mapping->is_code || (visit->pid == getpid() && !mapping->is_library))
        return true;

    int fd = mapping_open(visit->pid, mapping->start, mapping->end);
    struct image *image = images_add(&tracer->images, fd);

    if (fd == -EACCES || fd == -EPERM || fd == -EMFILE)
        refuse_access(visit, -fd);
    else if (image && image->elf && tracer->kind != TRACE_FAULTS)
        image_attach(visit, image);
    return !visit->refused;
}

static bool heap_visit(const struct mapping *mapping, void *context)
{
    struct visit *visit = context;
    const struct mapping *segment = &visit->watch->tracer->segment;

    visit->has_heap = mapping->device == segment->device && mapping->inode == segment->inode;
    return !visit->has_heap;
}

static void thread_attach(struct visit *visit, pid_t thread, struct links *links)
{
    struct perf_event_attr event = {.type = PERF_TYPE_SOFTWARE,
                                    .size = sizeof event,
                                    .config = PERF_COUNT_SW_PAGE_FAULTS,
                                    .sample_period = 1,
                                    .sample_type = PERF_SAMPLE_ADDR,
                                    .disabled = true,
                                    .inherit = true};
    const struct bpf_program *program = visit->watch->tracer->programs->progs.on_fault;
    int fd = (int)syscall(SYS_perf_event_open, &event, thread, -1, -1, PERF_FLAG_FD_CLOEXEC);
    struct bpf_link *link = fd < 0 ? NULL : bpf_program__attach_perf_event(program, fd);

    if (link) {
        links_add(links, link);
        return;
    }
    if (errno != ESRCH) {
        fail("cannot watch the page faults of process %d: perf_event_open: %s", visit->pid,
             strerror(errno));
        visit->refused = true;
    }
    if (fd >= 0)
        close(fd);
}

static void threads_attach(struct visit *visit, struct links *links)
{
    char path[32];
    (void)snprintf(path, sizeof path, "/proc/%d/task", visit->pid);

    DIR *threads = opendir(path);
    if (!threads)
        return;
    for (const struct dirent *entry; !visit->refused && (entry = readdir(threads));) {
        if (entry->d_name[0] != '.')
            thread_attach(visit, (pid_t)strtol(entry->d_name, NULL, 10), links);
    }
    closedir(threads);
}

static bool process_has_heap(struct visit *visit)
{
    visit->has_heap = false;

    int status = mappings_each(visit->pid, heap_visit, visit);
    if (status < 0 && status != -ENOENT && status != -ESRCH)
        refuse_access(visit, -status);
    return visit->has_heap;
}

static enum outcome process_attach(struct watch *watch, pid_t pid, struct links *faults)
{
    struct visit visit = {.watch = watch, .pid = pid};
    bool for_faults = watch->tracer->kind == TRACE_FAULTS;

    /* Any writer can put any pid in the roster, so it counts only if the process has the heap. */
    if (!process_has_heap(&visit))
        return visit.refused ? REFUSED : ABSENT;
    mappings_each(pid, code_visit, &visit);
    if (for_faults && !visit.refused)
        threads_attach(&visit, faults);
    if (!for_faults && !visit.refused && !visit.has_probes && process_has_heap(&visit)) {
        fail("process %d has no probes: its libshmheap was built without <sys/sdt.h>", pid);
        return REFUSED;
    }
    return visit.refused ? REFUSED : ATTACHED;
}

static void client_update(struct watch *watch, uint32_t id)
{
    struct watched *client = &watch->clients[id];
    struct client_info info = {0};
    bool live = roster_read(&watch->tracer->heap, id, &info) == CLIENT_LIVE;

    if (!live || info.pid != client->info.pid || info.attached_at != client->info.attached_at) {
        links_clear(&client->faults);
        client->info = info;
        client->looks = 0;
    }
    if (!live || client->looks == LOOKS_MAX || (pid_t)info.pid == getpid() ||
        (pid_t)info.pid == watch->tracer->request->pid)
        return;

    enum outcome outcome = process_attach(watch, (pid_t)info.pid, &client->faults);
    if (outcome == ABSENT && ++client->looks < LOOKS_MAX)
        return;
    client->looks = LOOKS_MAX;
    if (outcome == ABSENT && (pid_t)info.pid > 0 && kill((pid_t)info.pid, 0) < 0 && errno == ESRCH)
        return; /* it is dead, and the reaper is slow */
    if (outcome == ABSENT)
        fail("cannot find the process of client %u, whose pid the daemon gives as %u", id,
             info.pid);
    watch->tracer->missed_clients += outcome != ATTACHED;
}

void watch_update(struct watch *watch)
{
    const struct tracer *tracer = watch->tracer;

    if (tracer->kind == TRACE_FAULTS && tracer->request->pid)
        return;
    for (uint32_t id = 1; id < roster_end(&tracer->heap); id++)
        client_update(watch, id);
}

static bool roster_has_self(const struct heap *heap)
{
    struct client_info info;
    for (uint32_t id = 1; id < roster_end(heap); id++) {
        if (roster_read(heap, id, &info) == CLIENT_LIVE && (pid_t)info.pid == getpid())
            return true;
    }
    return false;
}

bool watch_open(struct tracer *tracer)
{
    size_t ids = (size_t)tracer->heap.shape.clients + 1;
    struct watch *watch = need_memory(calloc(1, sizeof *watch + ids * sizeof *watch->clients));
    struct visit self = {.watch = watch, .pid = getpid()};
    pid_t only = tracer->request->pid;

    tracer->watch = watch;
    watch->tracer = tracer;
    if (!roster_has_self(&tracer->heap)) {
        fail("cannot trace: the daemon is in another pid namespace; enter it with nsenter");
        return false;
    }

    enum outcome outcome = only ? process_attach(watch, only, &watch->links) : ATTACHED;
    if (outcome == ABSENT)
        fail("there is no process %d that has the heap \"%s\" mapped", only,
             tracer->request->invocation->heap);
    if (outcome != ATTACHED)
        return false;
    /* Later clients most likely share our library, and are then traced from their first call. */
    mappings_each(self.pid, code_visit, &self);
    if (!self.refused)
        watch_update(watch);
    return !self.refused;
}

void watch_close(struct watch *watch)
{
    if (!watch)
        return;
    for (uint32_t id = 0; id <= watch->tracer->heap.shape.clients; id++)
        links_clear(&watch->clients[id].faults);
    links_clear(&watch->links);
    free(watch);
}
