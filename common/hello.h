/* The attach handshake: one fixed request and one fixed reply, in host byte order, on the daemon's
 * socket. Its first byte cannot begin JSON, which tells it from a Varlink call.
 *
 * A successful reply carries descriptors in the order of enum hello_fd. The lease is a fresh open
 * file description (daemon/lease.h says of what), on which the daemon has taken an OFD lock over
 * the byte whose offset is the client's id. The daemon keeps no copy; the client keeps it only
 * through a one-page MADV_DONTFORK mapping. The lock therefore lasts exactly as long as the
 * client's address space does, and its absence is the proof of death. The socket stays open as a
 * mere wake-up. A read-only client cannot write into the segment that it has closed, so it sends
 * HELLO_FAREWELL there, which changes only how its going is reported.
 */
#pragma once

#include <stdint.h>

#define HELLO_MAGIC "\x01shm"
#define HELLO_FAREWELL '\x04'

enum {
    HELLO_MAGIC_SIZE = 4,
    HELLO_VERSION = 1,
    HELLO_HEAP_NAME_SIZE = 64,
    HELLO_CLIENT_NAME_SIZE = 32,
    HELLO_MESSAGE_SIZE = 224,
};

/* A request with neither flag gets the most that its user may have. */
enum hello_flag {
    HELLO_READ_ONLY = 1 << 0, /* in a reply too: the segment's descriptor is read-only */
    HELLO_READ_WRITE = 1 << 1,
};

enum hello_fd {
    HELLO_FD_SEGMENT,
    HELLO_FD_LEASE,
    HELLO_FD_DOORBELLS, /* their case, for writers alone: see doorbells.h */
    HELLO_FD_COUNT,
};

struct hello_request {
    char magic[HELLO_MAGIC_SIZE];
    uint32_t version; /* HELLO_VERSION */
    uint32_t layout;  /* FORMAT_VERSION of the library */
    uint32_t flags;
    char heap_name[HELLO_HEAP_NAME_SIZE];     /* NUL-terminated */
    char client_name[HELLO_CLIENT_NAME_SIZE]; /* NUL-terminated; any bytes */
};

struct hello_reply {
    char magic[HELLO_MAGIC_SIZE];
    uint32_t version;
    int32_t error;   /* 0, or the errno that the client reports */
    uint32_t client; /* the client's id in this heap */
    uint32_t flags;
    uint32_t secret; /* of a read-only client: see common/relay.h */
    uint64_t segment_bytes;
    char message[HELLO_MESSAGE_SIZE]; /* with an error: its cause, NUL-terminated */
};

_Static_assert(sizeof(struct hello_request) == 112, "the handshake is a released format");
_Static_assert(sizeof(struct hello_reply) == 256, "the handshake is a released format");
