/* The Varlink methods. To add one, define a struct method in a method_*.c file, declare it here,
 * and list it in method.c. */
#pragma once

#include <jansson.h>
#include <stddef.h>

#include "daemon/access.h"

#define INTERFACE_SERVICE "org.varlink.service"
#define INTERFACE_SHMHEAP "io.shmheap"

struct call;

enum method_flag {
    /* The parameter "heap" chooses call->heap, and `right` is needed on that heap. */
    METHOD_ON_HEAP = 1 << 0,
    /* Every client of the heap that is already dead is reaped before begin(), and if the method
     * has steps, compaction waits for them: see compactor_pause(). */
    METHOD_SETTLES = 1 << 1,
    /* Also called on a heap that could not be opened, whose call->heap->heap must not be used. */
    METHOD_TAKES_FAULTY = 1 << 2,
};

/* A call ends with call_reply() or call_fail(), after which its state is gone. */
struct method {
    const char *name; /* without the interface */

    /* In Varlink's interface language, with its comment and any types of its own. It is what
     * introspection shows, and what parameters are checked against before begin(). */
    const char *declaration;

    enum right right;
    unsigned flags;
    size_t state_size; /* of call->state, which starts zeroed */

    void (*begin)(struct call *call);
    /* Optional. Called until the call ends; each step should take about a millisecond at most. */
    void (*step)(struct call *call);
    /* Optional. Releases what the state owns, however the call ends, if begin() was called. */
    void (*end)(struct call *call);
};

struct interface {
    const char *name;
    const char *preamble;
    const struct method *const *methods; /* NULL ends it */
};

extern const struct interface interfaces[]; /* a NULL name ends it */

extern const struct method method_get_info, method_get_interface_description;
extern const struct method method_get_stats, method_list_clients;
extern const struct method method_get_overview, method_get_metrics, method_get_map;
extern const struct method method_list_blocks, method_inspect_block, method_list_events;
extern const struct method method_list_names;
extern const struct method method_list_channels, method_remove_channel;
extern const struct method method_list_pools, method_remove_pool;
extern const struct method method_list_arenas, method_remove_arena;
extern const struct method method_list_leaks, method_clear_leaks;
extern const struct method method_reset_heap;
extern const struct method method_check;
extern const struct method method_compact;
extern const struct method method_list_heaps, method_create_heap, method_grow_heap,
    method_remove_heap;

const struct interface *interface_find(const char *name, size_t length);
const struct method *interface_find_method(const struct interface *interface, const char *name);

/* Finds a parameter that is unknown, missing or of the wrong type, and copies its name. */
bool method_find_bad_parameter(const struct method *method, json_t *parameters, char *name,
                               size_t size);
