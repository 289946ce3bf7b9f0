/* The daemon's own code, run inside the target with no socket file, on a furnished heap. */
#pragma once

#include "common/hello.h"
#include "daemon/served.h"

/* Users, by their right on the heap. */
enum stage_user {
    USER_ADMIN,
    USER_WRITER,
    USER_READER,
    USER_STRANGER,
    USER_COUNT,
};

enum {
    STAGE_LIVING = 2, /* the clients up to this id are alive, and the other writers dead */
    STAGE_READER = 6, /* the id of a read-only client of USER_READER */
    STAGE_SECRET = 0x5ec2e7,
};

struct answer {
    char data[1 << 20];
    size_t size;
    int segment_access; /* O_RDONLY or O_RDWR if a segment came with it, and otherwise -1 */
};

/* Once. Returns the furnished heap, which must not be changed. */
const struct heap *stage_prepare(void);

/* Stops the daemon, and makes the segment a copy of the furnished heap. Returns a mapping of it. */
void *stage_reset(void);

/* Starts the daemon, which takes the segment over. NULL if it cannot open that as a heap. */
struct served_heap *stage_start(void);

/* Runs the daemon's loop once, without waiting. */
void stage_turn(void);

/* Sends bytes on a new connection, `piece` at a time, and collects all that comes back. */
const struct answer *stage_ask(enum stage_user user, const void *data, size_t size, size_t piece);

/* The same for Varlink, whose replies must be well formed. Returns how many are errors. */
size_t stage_call(enum stage_user user, const void *data, size_t size, size_t piece);
