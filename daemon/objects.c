#include "daemon/objects.h"

#include "common/errors.h"
#include "common/json_text.h"
#include "daemon/served.h"
#include "lib/record.h"

enum {
    PAGE_OBJECTS = 200, /* a page ends with the bucket that reaches this */
    STEP_BUCKETS = 64,
};

void objects_list_begin(struct call *call)
{
    struct object_listing *listing = call->state;
    uint64_t cursor = call_integer(call, "cursor", 0);

    listing->cursor = (uint32_t)min64(cursor, BUCKET_LIMIT);
    listing->found = json_array();
    listing->page = json_array();
    if (cursor > UINT32_MAX)
        call_reply_error(call, INTERFACE_SERVICE ".InvalidParameter",
                         json_pack("{ss}", "parameter", "cursor"));
}

static void note_found(void *found, const struct name_info *info)
{
    json_array_append_new(
        found, json_pack("[Io]", (json_int_t)info->ref, json_set_name(json_object(), info->name)));
}

static void describe_next(struct call *call, object_describer describe)
{
    struct object_listing *listing = call->state;
    size_t last = json_array_size(listing->found) - 1;
    json_t *pair = json_array_get(listing->found, last);
    uint64_t ref = (uint64_t)json_integer_value(json_array_get(pair, 0));
    json_t *object = json_array_get(pair, 1);
    enum description description = describe(call, ref, object);

    listing->in_progress = description == DESCRIPTION_UNFINISHED;
    if (listing->in_progress)
        return;
    if (description == DESCRIPTION_DONE && record_is_open(&call->heap->heap, ref))
        json_array_append(listing->page, object);
    json_array_remove(listing->found, last);
}

void objects_fail_contended(struct call *call)
{
    struct failure failure;

    failure_set(&failure, cause_errno(CAUSE_CONTENDED), "cannot list heap \"%s\": %s",
                call->heap->settings.name, cause_text(CAUSE_CONTENDED));
    call_fail(call, &failure);
}

void objects_list_step(struct call *call, enum name_space space, const char *member,
                       object_describer describe)
{
    struct object_listing *listing = call->state;

    if (json_array_size(listing->found) != 0) {
        describe_next(call, describe);
    } else if (listing->cursor == NAME_LIST_CONTENDED) {
        objects_fail_contended(call);
    } else if (listing->at_end) {
        call_reply(call, json_pack("{sO}", member, listing->page));
    } else if (json_array_size(listing->page) >= PAGE_OBJECTS) {
        call_reply(call, json_pack("{sO sI}", member, listing->page, "cursor",
                                   (json_int_t)listing->cursor));
    } else {
        for (int i = 0;
             i < STEP_BUCKETS && !listing->at_end && json_array_size(listing->found) == 0; i++)
            listing->at_end =
                !name_list(&call->heap->heap, space, &listing->cursor, note_found, listing->found);
    }
}

void objects_list_end(struct call *call)
{
    struct object_listing *listing = call->state;

    json_decref(listing->found);
    json_decref(listing->page);
}

void objects_remove(struct call *call, enum name_space space, const char *noun)
{
    objects_remove_with(call, space, noun, name_unpublish);
}

void objects_remove_with(struct call *call, enum name_space space, const char *noun,
                         enum cause (*remover)(struct actor *actor, const struct key *key))
{
    struct actor *actor = served_actor(call->heap);
    char name[NAME_BYTES_MAX + 2]; /* a name that is cut to fit is still too long */
    struct failure failure;
    struct key key;

    json_get_name(call->parameters, name, sizeof(name));

    enum cause cause = actor ? key_init(&key, actor->heap, space, name) : CAUSE_CLIENTS_FULL;

    if (!cause)
        cause = remover(actor, &key);
    if (!cause) {
        call_reply(call, json_object());
        return;
    }
    failure_set(&failure, cause_errno(cause), "cannot remove the %s \"%.300s\": %s", noun,
                call_string(call, "name", ""), cause_text(cause));
    call_fail(call, &failure);
}
