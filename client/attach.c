#include "client/attach.h"

#include <errno.h>
#include <poll.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "client/error.h"
#include "client/process.h"

struct handshake {
    const struct target *target;
    struct attachment *attachment;
    bool was_sent;
    int64_t deadline_ms; /* for the answer */
    struct hello_reply reply;
    size_t received;
    int segment_fd;
};

static int64_t now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static int refuse(const struct handshake *handshake, int number, const char *why)
{
    return error_format(number, "cannot connect to %s: %s", handshake->target->address.sun_path,
                        why);
}

static int refuse_errno(const struct handshake *handshake, int number)
{
    switch (number) {
    /* A lookup may have to connect, and there ENOENT means that the name is missing. */
    case ENOENT:
    case ECONNREFUSED:
        return refuse(handshake, ECONNREFUSED,
                      "no daemon is listening; start shmheapd or set SHMHEAP_SOCKET");
    case EACCES:
        return refuse(handshake, number, "permission denied; this user may not use that socket");
    case EAGAIN:
    case ETIMEDOUT:
        return refuse(handshake, ETIMEDOUT, "the daemon did not answer in time; is it stopped?");
    case EPIPE:
    case ECONNRESET:
        return refuse(handshake, ECONNRESET, "the daemon closed the connection without an answer");
    default:
        return refuse(handshake, number, strerror(number));
    }
}

/* A Unix socket with a full backlog can only be waited for in a blocking connect(). */
static int dial(const struct handshake *handshake, int fd)
{
    const struct sockaddr_un *address = &handshake->target->address;
    int64_t left = handshake->target->timeout_ms;

    for (int64_t deadline_ms = now_ms() + left; left > 0; left = deadline_ms - now_ms()) {
        struct timeval timeout = {left / 1000, left % 1000 * 1000};

        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
        if (connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0)
            return 0;
        if (errno != EINTR)
            return refuse_errno(handshake, errno);
    }
    return refuse_errno(handshake, ETIMEDOUT);
}

/* Whether the daemon has hung up and said nothing. */
static bool is_cut_off(int fd)
{
    char byte;

    return recv(fd, &byte, 1, MSG_PEEK | MSG_DONTWAIT) == 0;
}

/* Returns a new socket on which the request has been sent, or -errno. A process may be stopped here
 * for any time. That is not held against the daemon, and if it has stopped waiting we dial again.
 */
static int deliver(struct handshake *handshake, const void *request, size_t size)
{
    for (bool may_redial = true;; may_redial = false) {
        int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

        if (fd < 0)
            return refuse_errno(handshake, errno);

        int status = dial(handshake, fd);

        if (status == 0) {
            int error = send(fd, request, size, MSG_NOSIGNAL | MSG_DONTWAIT) < 0 ? errno : 0;

            handshake->was_sent = error == 0;
            handshake->deadline_ms = now_ms() + handshake->target->timeout_ms;
            /* A daemon that refuses at once may have answered and hung up already. */
            if (error == 0 || (error == EPIPE && !is_cut_off(fd)))
                return fd;
            if (error != EPIPE || !may_redial)
                status = refuse_errno(handshake, error);
        }
        close(fd);
        if (status < 0)
            return status;
    }
}

static void keep_lease(struct attachment *attachment, int fd)
{
    void *lease = mmap(NULL, 1, PROT_NONE, MAP_SHARED, fd, 0);

    if (lease == MAP_FAILED)
        return;
    if (madvise(lease, 1, MADV_DONTFORK) == 0)
        attachment->lease = lease;
    else
        munmap(lease, 1);
}

static void take_descriptors(struct handshake *handshake, const struct cmsghdr *control)
{
    size_t count = (control->cmsg_len - CMSG_LEN(0)) / sizeof(int);

    for (size_t i = 0; i < count; i++) {
        int fd;

        memcpy(&fd, CMSG_DATA(control) + i * sizeof(fd), sizeof(fd));
        if (i == HELLO_FD_SEGMENT && handshake->segment_fd < 0) {
            handshake->segment_fd = fd;
            continue;
        }
        if (i == HELLO_FD_DOORBELLS && handshake->attachment->doorbells < 0) {
            handshake->attachment->doorbells = fd;
            continue;
        }
        if (i == HELLO_FD_LEASE && !handshake->attachment->lease)
            keep_lease(handshake->attachment, fd);
        close(fd);
    }
}

/* 0, or an errno. */
static int receive_some(struct handshake *handshake, int fd)
{
    union {
        struct cmsghdr header;
        char room[CMSG_SPACE(HELLO_FD_COUNT * sizeof(int))];
    } control;
    struct iovec rest = {(char *)&handshake->reply + handshake->received,
                         sizeof(handshake->reply) - handshake->received};
    struct msghdr message = {.msg_iov = &rest,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof(control)};

    process_lock(LOCK_LEASE);

    ssize_t size = recvmsg(fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    int error = size < 0 ? errno : 0;

    if (size > 0 && CMSG_FIRSTHDR(&message) && control.header.cmsg_level == SOL_SOCKET &&
        control.header.cmsg_type == SCM_RIGHTS)
        take_descriptors(handshake, &control.header);
    process_unlock(LOCK_LEASE);

    if (size <= 0)
        return size == 0 ? ECONNRESET : error == EAGAIN || error == EINTR ? 0 : error;
    handshake->received += (size_t)size;
    return (message.msg_flags & MSG_CTRUNC) != 0 ? EMFILE : 0;
}

static int receive_reply(struct handshake *handshake, int fd)
{
    while (handshake->received < sizeof(handshake->reply)) {
        int64_t left = handshake->deadline_ms - now_ms();
        struct pollfd readable = {.fd = fd, .events = POLLIN};
        /* One last look past the deadline: it may be we who were stopped. */
        bool silent = poll(&readable, 1, left > 0 ? (int)left : 0) <= 0 && left <= 0;
        int error = silent ? ETIMEDOUT : receive_some(handshake, fd);

        if (handshake->received >= HELLO_MAGIC_SIZE &&
            memcmp(handshake->reply.magic, HELLO_MAGIC, HELLO_MAGIC_SIZE) != 0)
            return refuse(handshake, EPROTO,
                          "what listens there is not shmheapd, or has refused this user");
        if (error != 0)
            return refuse_errno(handshake, error);
    }
    return 0;
}

static int accept_reply(struct handshake *handshake)
{
    struct hello_reply *reply = &handshake->reply;
    struct stat segment;

    reply->message[sizeof(reply->message) - 1] = '\0';
    if (reply->error > 0)
        return refuse(handshake, reply->error, reply->message);
    if (reply->error < 0 || reply->version != HELLO_VERSION)
        return refuse(handshake, EPROTO,
                      "the daemon speaks another version; use matching releases");
    if (handshake->segment_fd < 0 || !handshake->attachment->lease ||
        fstat(handshake->segment_fd, &segment) < 0 ||
        (uint64_t)segment.st_size < reply->segment_bytes)
        return refuse(handshake, EPROTO, "the daemon's answer lacks a usable segment or lease");
    handshake->attachment->client = reply->client;
    handshake->attachment->flags = reply->flags;
    handshake->attachment->secret = reply->secret;
    handshake->attachment->segment_bytes = reply->segment_bytes;
    return 0;
}

int attach_open(struct attachment *attachment, const struct target *target, int *segment_fd)
{
    struct handshake handshake = {.target = target, .attachment = attachment, .segment_fd = -1};
    int fd = deliver(&handshake, &target->request, sizeof(target->request));
    struct stat identity;

    *attachment = (struct attachment){.doorbells = -1, .socket = fd < 0 ? -1 : fd};
    if (fd < 0)
        return fd;
    if (fstat(fd, &identity) < 0)
        return refuse_errno(&handshake, errno);
    attachment->socket_inode = identity.st_ino;

    int status = receive_reply(&handshake, fd);

    if (status == 0)
        status = accept_reply(&handshake);
    if (status == 0) {
        *segment_fd = handshake.segment_fd;
        return 0;
    }
    if (handshake.segment_fd >= 0)
        close(handshake.segment_fd);
    attach_close(attachment);
    errno = -status;
    return status;
}

/* 0, or an errno. The daemon sends the reply in one piece. */
static int await_reply(const struct handshake *handshake, int fd, void *reply, size_t size)
{
    struct pollfd readable = {.fd = fd, .events = POLLIN};

    for (int64_t left; (left = handshake->deadline_ms - now_ms()) > 0;)
        if (poll(&readable, 1, (int)left) > 0)
            break;
    /* From here on the daemon cannot answer, and knows it; so no answer is lost. */
    shutdown(fd, SHUT_RD);
    if (recv(fd, reply, size, MSG_DONTWAIT) == (ssize_t)size)
        return 0;
    return readable.revents != 0 ? ECONNRESET : ETIMEDOUT;
}

int attach_ask(const struct target *target, const void *request, size_t request_size, void *reply,
               size_t reply_size, bool *unanswered)
{
    struct handshake handshake = {.target = target};
    int fd = deliver(&handshake, request, request_size);

    *unanswered = false;
    if (fd < 0)
        return fd;

    int error = handshake.was_sent ? await_reply(&handshake, fd, reply, reply_size) : EPIPE;

    close(fd);
    *unanswered = handshake.was_sent && error != 0;
    return error != 0 ? refuse_errno(&handshake, error) : 0;
}

void attach_drop_doorbells(struct attachment *attachment)
{
    if (attachment->doorbells >= 0)
        close(attachment->doorbells);
    attachment->doorbells = -1;
}

/* The program may have closed every descriptor, and the number may be another file's by now. */
static bool still_has_socket(const struct attachment *attachment)
{
    struct stat identity;

    return fstat(attachment->socket, &identity) == 0 && S_ISSOCK(identity.st_mode) &&
           identity.st_ino == attachment->socket_inode;
}

void attach_forget(struct attachment *attachment)
{
    if (still_has_socket(attachment))
        close(attachment->socket);
    attach_drop_doorbells(attachment);
    *attachment = (struct attachment){.doorbells = -1, .socket = -1};
}

void attach_close(struct attachment *attachment)
{
    if ((attachment->flags & HELLO_READ_ONLY) && still_has_socket(attachment))
        send(attachment->socket, &(char){HELLO_FAREWELL}, 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    /* The lease goes first, so that it is gone when the socket wakes the reaper. */
    if (attachment->lease)
        munmap(attachment->lease, 1);
    /* Closing is not enough if a forked child has a copy. */
    if (still_has_socket(attachment))
        shutdown(attachment->socket, SHUT_RDWR);
    attach_forget(attachment);
}
