/* How a read-only client takes and drops holds, which it cannot write into the segment itself.
 *
 * It opens a connection to the daemon's socket, sends one fixed request and reads one fixed reply,
 * in host byte order. The daemon acts under the client's id, so the holds are in the segment like
 * any others: they outlast the daemon, and the reaper drops them when the client's lease goes. */
#pragma once

#include <stdint.h>

#include "common/hello.h"

#define RELAY_MAGIC "\x02shm"

enum {
    RELAY_VERSION = 1,
    RELAY_NAME_SIZE = 256,
};

enum relay_verb {
    RELAY_LOOKUP = 1, /* name -> offset, length */
    RELAY_ACQUIRE,    /* ref -> offset */
    RELAY_FREE,       /* offset */
    RELAY_DESCRIBE,   /* offset -> ref, and in length the usable size */
};

struct relay_request {
    char magic[HELLO_MAGIC_SIZE];
    uint32_t version; /* RELAY_VERSION */
    uint32_t verb;
    uint32_t client; /* these two from the hello's reply */
    uint32_t secret;
    uint32_t reserved;
    uint64_t argument; /* a ref, or an offset from the first byte of the blocks */
    char heap_name[HELLO_HEAP_NAME_SIZE]; /* both NUL-terminated */
    char name[RELAY_NAME_SIZE];
};

struct relay_reply {
    int32_t error; /* 0, or the errno that the client reports */
    uint32_t reserved;
    uint64_t offset;
    uint64_t length;
    uint64_t ref;
    char message[HELLO_MESSAGE_SIZE]; /* with an error: its cause, NUL-terminated */
};

_Static_assert(sizeof(struct relay_request) == 352, "the relay is a released format");
_Static_assert(sizeof(struct relay_reply) == 256, "the relay is a released format");
