/* libmicrohttpd runs in the daemon's one thread, behind an epoll descriptor that the loop watches.
 *
 * A request is suspended while a scrape runs in slices, and all who wait get the same page. HTTP
 * has no credentials, so its cost must not be up to the peers: a page is served again until the
 * daemon has rested for some multiple of the time that it took. */
#include "daemon/exporter.h"

#include <errno.h>
#include <fcntl.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "daemon/log.h"
#include "daemon/metrics.h"
#include "daemon/scrape.h"
#include "daemon/server.h"

enum {
    CONNECTIONS_MAX = 32,
    IDLE_SECONDS = 10,
    REST_FACTOR = 10,
};

struct exporter {
    struct server *server;
    union endpoint endpoint; /* as configured */
    struct MHD_Daemon *http;
    struct watch watch;
    struct timer turn;

    struct MHD_Connection *waiting[CONNECTIONS_MAX];
    unsigned waiting_count;
    struct task task; /* runs the scrape */
    struct scrape scrape;
    int64_t spent; /* processor time of this scrape */

    struct MHD_Response *page; /* NULL if the last scrape failed */
    int64_t fresh_until;
};

static void exporter_take_turn(struct timer *turn)
{
    struct exporter *exporter = container_of(turn, struct exporter, turn);
    MHD_UNSIGNED_LONG_LONG wait_ms;

    MHD_run(exporter->http);
    if (MHD_get_timeout(exporter->http, &wait_ms) == MHD_YES)
        timer_start(turn, exporter->server->loop, (int64_t)wait_ms * MILLISECOND,
                    exporter_take_turn);
    else
        timer_stop(turn);
}

static void exporter_ready(struct watch *watch, uint32_t events)
{
    (void)events;
    exporter_take_turn(&container_of(watch, struct exporter, watch)->turn);
}

static struct MHD_Response *response_new(const char *text, const char *type)
{
    struct MHD_Response *response =
        MHD_create_response_from_buffer(strlen(text), (void *)text, MHD_RESPMEM_MUST_COPY);
    if (response) {
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
        MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    }
    return response;
}

/* Ends the scrape, with `text` as the page unless it is NULL, and lets those who wait go on. */
static void exporter_finish(struct exporter *exporter, const char *text)
{
    if (exporter->page)
        MHD_destroy_response(exporter->page);
    exporter->page = text ? response_new(text, METRICS_CONTENT_TYPE) : NULL;
    exporter->fresh_until = loop_now() + exporter->spent * REST_FACTOR;
    if (exporter->task.loop)
        scrape_end(&exporter->scrape);
    task_stop(&exporter->task);
    while (exporter->waiting_count > 0)
        MHD_resume_connection(exporter->waiting[--exporter->waiting_count]);
}

static void exporter_step(struct task *task)
{
    struct exporter *exporter = container_of(task, struct exporter, task);
    int64_t began = loop_processor_time();
    bool done = scrape_step(&exporter->scrape);

    exporter->spent += loop_processor_time() - began;
    if (done) {
        exporter_finish(exporter, exporter->scrape.text);
        exporter_take_turn(&exporter->turn);
    }
}

static bool heap_is_exported(const struct served_heap *heap, const void *context)
{
    (void)context;
    return heap->settings.metrics && heap->origin != ORIGIN_UNDECLARED;
}

static enum MHD_Result exporter_wait(struct exporter *exporter, struct MHD_Connection *connection)
{
    if (exporter->waiting_count == CONNECTIONS_MAX)
        return MHD_NO;
    if (!exporter->task.loop) {
        exporter->spent = 0;
        scrape_begin(&exporter->scrape, exporter->server, heap_is_exported, NULL);
        task_start(&exporter->task, exporter->server->loop, exporter_step);
    }
    exporter->waiting[exporter->waiting_count++] = connection;
    MHD_suspend_connection(connection);
    return MHD_YES;
}

static enum MHD_Result refuse(struct MHD_Connection *connection, unsigned status, const char *why)
{
    struct MHD_Response *response = response_new(why, "text/plain; charset=utf-8");
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");

    enum MHD_Result result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

/* Called when the headers are in, at the end of the request, and again after a suspension. */
static enum MHD_Result exporter_answer(void *context, struct MHD_Connection *connection,
                                       const char *url, const char *method, const char *version,
                                       const char *body, size_t *body_size, void **stage)
{
    static char headers_read, has_waited;
    struct exporter *exporter = context;
    (void)version, (void)body;

    if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
        return refuse(connection, MHD_HTTP_METHOD_NOT_ALLOWED, "Only GET and HEAD are served.\n");
    if (strcmp(url, "/metrics") != 0)
        return refuse(connection, MHD_HTTP_NOT_FOUND, "The metrics are at /metrics.\n");
    if (*body_size != 0)
        return MHD_NO;
    if (!*stage) {
        *stage = &headers_read;
        return MHD_YES;
    }
    if (*stage == &headers_read && loop_now() >= exporter->fresh_until) {
        *stage = &has_waited;
        return exporter_wait(exporter, connection);
    }
    if (!exporter->page)
        return refuse(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "Try again.\n");
    return MHD_queue_response(connection, MHD_HTTP_OK, exporter->page);
}

static int socket_open(const union endpoint *endpoint, struct failure *failure)
{
    int on = 1, fd = socket(endpoint->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
        bind(fd, &endpoint->any, sizeof *endpoint) == 0 && listen(fd, CONNECTIONS_MAX) == 0)
        return fd;

    bool confined = fd < 0 && errno == EAFNOSUPPORT;
    failure_from_errno(failure, "serve metrics on %s", endpoint_format(endpoint).text);
    if (confined)
        failure_set(failure, failure->error, "%s; under systemd, enable shmheapd-metrics.socket",
                    failure->text);
    if (fd >= 0)
        close(fd);
    return -1;
}

static void exporter_free(struct exporter *exporter)
{
    if (!exporter)
        return;
    exporter_finish(exporter, NULL);
    watch_stop(&exporter->watch);
    timer_stop(&exporter->turn);
    if (exporter->http) {
        /* Stopping would shut the socket down, and systemd's is for the next daemon too. */
        int fd = MHD_quiesce_daemon(exporter->http);
        MHD_stop_daemon(exporter->http);
        close(fd);
    }
    free(exporter);
}

/* Takes `fd`. */
static struct exporter *exporter_new(struct server *server, int fd, struct failure *failure)
{
    struct exporter *exporter = calloc(1, sizeof *exporter);

    if (exporter && fcntl(fd, F_SETFL, O_NONBLOCK) == 0) {
        exporter->server = server;
        exporter->endpoint = server->settings.metrics_listen;
        exporter->http = MHD_start_daemon(
            MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME, 0, NULL, NULL, exporter_answer, exporter,
            MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_CONNECTION_LIMIT, (unsigned)CONNECTIONS_MAX,
            MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_SECONDS, MHD_OPTION_END);
    }
    if (exporter && exporter->http) {
        int epoll_fd = MHD_get_daemon_info(exporter->http, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
        errno = -watch_start(&exporter->watch, server->loop, epoll_fd, POLLIN, exporter_ready);
        if (errno == 0)
            return exporter;
    }
    failure_from_errno(failure, "start the metrics listener");
    if (!exporter || !exporter->http)
        close(fd);
    exporter_free(exporter);
    return NULL;
}

static void log_address(int fd)
{
    union endpoint bound = {0};
    socklen_t size = sizeof bound;

    if (getsockname(fd, &bound.any, &size) == 0 && bound.any.sa_family != AF_UNIX)
        log_info("serving metrics at http://%s/metrics", endpoint_format(&bound).text);
}

bool exporter_configure(struct server *server, struct failure *failure)
{
    const union endpoint *wanted = &server->settings.metrics_listen;
    int given = stash_find(&server->store.stash, EXPORTER_SOCKET_NAME);
    struct exporter *old = server->exporter, *new = NULL;

    if (old && (given >= 0 ||
                strcmp(endpoint_format(wanted).text, endpoint_format(&old->endpoint).text) == 0)) {
        old->fresh_until = 0; /* the page may show a heap that is no longer to be shown */
        return true;
    }
    if (given >= 0 || wanted->any.sa_family != AF_UNSPEC) {
        int fd = given >= 0 ? fcntl(given, F_DUPFD_CLOEXEC, 0) : socket_open(wanted, failure);
        if (fd < 0)
            return given >= 0 && failure_from_errno(failure, "take the metrics socket");
        if (!(new = exporter_new(server, fd, failure)))
            return false;
        log_address(fd);
    }
    exporter_free(old);
    server->exporter = new;
    return true;
}

void exporter_close(struct server *server)
{
    exporter_free(server->exporter);
    server->exporter = NULL;
}
