/* The ledger: what the debug clients of a heap tell each other, and leave behind when they die.
 *
 * It is one object in the tables, made by the first of them:
 *
 *   header | blobs | buckets | notes
 *
 * A session is one client's time in debug mode. A blob is a stack or the path of a program, stored
 * once. A note says what one session did with one block: see note.h.
 *
 * The allocator never reads the ledger. Blobs and notes are taken from the end and then pushed on
 * a hash chain that never loses one, so a kill wastes at most one of them, and nothing needs
 * recovery.
 *
 * A ledger loses its name only when it has no running session, which its door makes sure of:
 *
 *   door     who leaves it                                   commit             if that one dies
 *   open(n)  a new session, having taken its slot            add, to open(n+1)  it has ended
 *            a clearer, who then saw no session in a slot    CAS to shut        see below
 *   shut     nobody; whoever finds it so takes the name away
 */
#pragma once

#include "lib/object.h"

enum {
    LEDGER_SIZE_MIN = 256 << 10,
    LEDGER_SESSIONS = 1024,
    LEDGER_BLOB_BUCKETS = 4096,
    LEDGER_FRAMES_MAX = 64,
    LEDGER_PATH_WORDS = 64,
    SESSION_ID_BITS = 24,
    DOOR_SHUT = 1,
    DOOR_ENTRY = 2,
};

/* Session n uses slot n modulo LEDGER_SESSIONS, and is forgotten when a later one takes that. */
struct session {
    _Atomic uint64_t token; /* the ref of an object that only its client holds */
    _Atomic uint32_t id;
    uint32_t pid; /* as the daemon saw it */
    char name[CLIENT_NAME_SIZE];
};

struct ledger_header {
    _Atomic uint64_t door; /* entries:63 | shut:1 */
    _Atomic uint32_t sessions_begun;
    _Atomic uint32_t blob_end; /* in words */
    _Atomic uint32_t note_end;
    _Atomic uint32_t clock; /* orders the events of all sessions */
    struct session sessions[LEDGER_SESSIONS];
    _Atomic uint32_t blob_buckets[LEDGER_BLOB_BUCKETS];
};

_Static_assert(sizeof(struct session) == 48 && sizeof(struct ledger_header) == 65560, "format");

/* One process's view. Its bounds follow from the object's size alone. */
struct ledger {
    const struct heap *heap;
    struct object object;
    struct ledger_header *header;
    uint64_t *blobs;
    _Atomic uint32_t *buckets;
    struct note *notes;
    uint32_t blob_limit, bucket_count, note_limit;
};

/* Takes a hold on the heap's ledger, making it first if there is none, and begins a session in it.
 * `zero` clears memory without touching it, if it can. */
enum cause ledger_join(struct actor *actor, void (*zero)(void *memory, size_t size),
                       struct ledger *ledger, uint32_t *session);

/* Finds it without a hold, for inspection: see object_peek(). */
bool ledger_peek(const struct heap *heap, struct ledger *ledger);

/* Forgets the sessions that have ended. If that is all of them, the ledger goes too. */
void ledger_clear(struct actor *actor);

enum session_state {
    SESSION_FORGOTTEN,
    SESSION_RUNNING,
    SESSION_ENDED, /* its client has been swept */
};

enum session_state session_state(const struct ledger *ledger, uint32_t id);

static inline struct session *session_slot(const struct ledger *ledger, uint32_t id)
{
    return &ledger->header->sessions[id % LEDGER_SESSIONS];
}

/* Returns the id of a blob with these words, or 0 if there is no room for another. */
uint32_t blob_intern(const struct ledger *ledger, const uint64_t *words, uint32_t count);

/* Copies at most `room` words of a blob, whose id may be any number at all. Returns how many. */
uint32_t blob_read(const struct ledger *ledger, uint32_t id, uint64_t *words, uint32_t room);

union ledger_path {
    uint64_t words[LEDGER_PATH_WORDS];
    char text[LEDGER_PATH_WORDS * sizeof(uint64_t)];
};

/* A stack is a blob of frames, innermost first:   path's blob:24 | address in that file:40 */
static inline uint64_t frame_make(uint32_t path, uint64_t address)
{
    return (uint64_t)path << 40 | bit_field(address, 0, 40);
}

static inline uint64_t frame_address(uint64_t frame)
{
    return bit_field(frame, 0, 40);
}

/* Returns path->text, which is empty if the frame is in no known file. */
const char *frame_path(const struct ledger *ledger, uint64_t frame, union ledger_path *path);
