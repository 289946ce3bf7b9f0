/* What the methods that list and remove the heap's named objects have in common. */
#pragma once

#include "daemon/call.h"
#include "lib/name.h"

/* The first member of a listing call's state. Zero is ready for objects_list_begin(). */
struct object_listing {
    uint32_t cursor;
    bool at_end;
    json_t *found;    /* from the name table, and yet to be described; the last is next */
    json_t *page;     /* described */
    bool in_progress; /* describe() has been called for this object before */
};

enum description {
    DESCRIPTION_DONE,
    DESCRIPTION_UNFINISHED, /* call again in the next step */
    DESCRIPTION_GONE,
};

/* Adds members to `object`, which has its name, in a fraction of a millisecond. The daemon does
 * not hold `ref`: see object_peek(). */
typedef enum description (*object_describer)(struct call *call, uint64_t ref, json_t *object);

/* For a method with the parameter "cursor", whose reply is a page in `member` and perhaps a cursor.
 */
void objects_list_begin(struct call *call);
void objects_list_step(struct call *call, enum name_space space, const char *member,
                       object_describer describe);
void objects_list_end(struct call *call);

/* Fails a call whose listing has ended at NAME_LIST_CONTENDED. */
void objects_fail_contended(struct call *call);

/* A whole method with the parameters "name" and "name_hex". `noun` is for its errors. */
void objects_remove(struct call *call, enum name_space space, const char *noun);

/* The same for an object that takes more than the loss of its name. */
void objects_remove_with(struct call *call, enum name_space space, const char *noun,
                         enum cause (*remover)(struct actor *actor, const struct key *key));
