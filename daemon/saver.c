/* A child process does the saving, as a client of its own. So the daemon never waits for a disk,
 * and whatever becomes of the child, the reaper drops its holds and the kernel its file. */
#include "daemon/saver.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "daemon/log.h"
#include "daemon/server.h"
#include "daemon/snapshot_file.h"
#include "snapshot/save.h"

/* All that the child keeps open. Nothing of the daemon's, such as a peer's socket, may linger. */
enum child_fd {
    CHILD_LEASE = 0,
    CHILD_REPORT = 1,
    CHILD_SEGMENT = 3,
};

struct report {
    bool saved;
    struct snapshot_summary summary;
    struct failure failure;
};

_Static_assert(sizeof(struct report) <= PIPE_BUF, "it is written in one piece");

static _Noreturn void child_run(struct served_heap *heap, pid_t daemon, int lease, int report_fd)
{
    struct snapshot_source source = {&heap->heap, heap->saver.client, CHILD_SEGMENT, NULL};
    struct report report = {0};
    char path[PATH_MAX];

    /* An orphan could finish after the next daemon's save, and replace it with an older one. */
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != daemon ||
        dup2(lease, CHILD_LEASE) < 0 || dup2(report_fd, CHILD_REPORT) < 0 ||
        dup2(heap->segment_fd, CHILD_SEGMENT) < 0)
        _exit(EXIT_FAILURE);
    closefrom(CHILD_SEGMENT + 1);
    prctl(PR_SET_NAME, "shmheap-saver");
    heap->heap.host.fd = CHILD_SEGMENT;
    heap->heap.host.patience = 0; /* giving up on a bucket would leave its names out */

    snapshot_file_path(&heap->settings, path);
    report.saved = snapshot_save(&source, path, &report.summary, &report.failure);
    _exit(write(CHILD_REPORT, &report, sizeof report) == sizeof report ? EXIT_SUCCESS
                                                                       : EXIT_FAILURE);
}

static bool child_fork(struct served_heap *heap, int lease, struct failure *failure)
{
    pid_t daemon = getpid();
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        return failure_from_errno(failure, "make a pipe");

    pid_t pid = fork();
    if (pid == 0)
        child_run(heap, daemon, lease, ends[1]);
    if (pid < 0) {
        failure_from_errno(failure, "start a process");
        close(ends[0]);
    } else {
        heap->saver.pid = pid;
        heap->saver.report_fd = ends[0];
    }
    close(ends[1]);
    return pid > 0;
}

static bool child_start(struct served_heap *heap, struct failure *failure)
{
    struct client_info info = {
        .pid = (uint32_t)getpid(),
        .uid = geteuid(),
        .attached_at = (uint64_t)time(NULL),
        .name = "shmheap-saver",
    };
    int lease;

    if (health_is_degraded(heap))
        return failure_set(failure, EUCLEAN,
                           "it is damaged, and its last snapshot may be better; shmheapctl "
                           "snapshot can save it to another file");

    struct served_client *client = reaper_admit(heap, &info, 0, &lease, failure);
    if (!client)
        return false;
    heap->saver.client = client->id;
    bool started = child_fork(heap, lease, failure);
    close(lease);
    if (started)
        client->info.pid = (uint32_t)heap->saver.pid;
    else
        reaper_suspect(client);
    return started;
}

/* For a child that has reported, died or been killed. */
static void child_join(struct served_heap *heap)
{
    struct saver *saver = &heap->saver;

    watch_stop(&saver->report);
    close(saver->report_fd);
    waitpid(saver->pid, NULL, 0);
    saver->pid = 0;
    if (heap->reaper.clients[saver->client])
        reaper_suspect(heap->reaper.clients[saver->client]);
}

static bool log_failure(const struct served_heap *heap, const char *cause)
{
    log_error("heap \"%s\" was not saved: %s", heap->settings.name, cause);
    return false;
}

/* Waits for the child's report, and logs it. */
static bool child_hear(struct served_heap *heap)
{
    struct report report;
    ssize_t size = TEMP_FAILURE_RETRY(read(heap->saver.report_fd, &report, sizeof report));

    child_join(heap);
    if (size != sizeof report)
        return log_failure(heap, "the process that was saving it died");
    if (!report.saved)
        return log_failure(heap, report.failure.text);
    log_info("heap \"%s\": saved %s", heap->settings.name, summary_describe(&report.summary).text);
    if (report.summary.torn_arenas != 0)
        log_warning("heap \"%s\": %s", heap->settings.name, summary_warning(&report.summary).text);
    return true;
}

static void saver_tick(struct timer *timer);

static void saver_schedule(struct served_heap *heap)
{
    struct saver *saver = &heap->saver;

    timer_stop(&saver->timer);
    if (saver->interval != 0 && saver->pid == 0)
        timer_start(&saver->timer, heap->server->loop, saver->interval * SECOND, saver_tick);
}

static void saver_reported(struct watch *watch, uint32_t events)
{
    struct served_heap *heap = container_of(watch, struct served_heap, saver.report);

    (void)events;
    child_hear(heap);
    saver_schedule(heap);
}

static void saver_abandon(struct served_heap *heap)
{
    if (heap->saver.pid == 0)
        return;
    kill(heap->saver.pid, SIGKILL);
    child_join(heap);
}

/* It watches for the hang-up alone. By then the child has given up its mappings, which takes time.
 */
static void saver_tick(struct timer *timer)
{
    struct served_heap *heap = container_of(timer, struct served_heap, saver.timer);
    struct saver *saver = &heap->saver;
    struct failure failure;
    int error;

    if (!child_start(heap, &failure)) {
        log_failure(heap, failure.text);
    } else if ((error = -watch_start(&saver->report, heap->server->loop, saver->report_fd, 0,
                                     saver_reported)) != 0) {
        saver_abandon(heap);
        log_failure(heap, strerror(error));
    }
    saver_schedule(heap);
}

void saver_start(struct served_heap *heap)
{
    uint32_t interval = heap->settings.snapshot[0] ? heap->settings.snapshot_interval : 0;

    if (interval == heap->saver.interval)
        return;
    heap->saver.interval = interval;
    saver_schedule(heap);
}

void saver_stop(struct served_heap *heap)
{
    timer_stop(&heap->saver.timer);
    saver_abandon(heap);
}

bool savers_finish(struct server *server)
{
    struct served_heap *heap;
    struct failure failure;
    bool good = true;

    TAILQ_FOREACH (heap, &server->heaps, link) {
        struct settling settling = {0};

        saver_stop(heap);
        if (!heap->settings.snapshot[0] || !heap->settings.snapshot_on_stop)
            continue;
        /* A dead writer's last link may have left an arena a block too many. */
        while (heap->fault == CAUSE_NONE && !reaper_settle(heap, &settling))
            continue;
        if (!child_start(heap, &failure))
            good = log_failure(heap, failure.text);
    }
    TAILQ_FOREACH (heap, &server->heaps, link) {
        if (heap->saver.pid != 0 && !child_hear(heap))
            good = false;
    }
    return good;
}
