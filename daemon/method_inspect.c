/* InspectBlock: one block, its holders and some of its bytes. The daemon takes no hold on it. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/json_text.h"
#include "daemon/call.h"
#include "daemon/describe.h"
#include "lib/name.h"
#include "lib/tour.h"

enum {
    HOLDERS_MAX = 1000,
    DATA_MAX = 64 * 1024,
    TRIES = 4, /* for a name that is published anew all the time */
};

struct subject {
    struct key key;
    bool named;
    uint64_t length; /* that the name gives it */
    uint64_t ref;    /* 0 if it was found by its offset */
    struct block block;
};

static void take_if_wanted(void *context, const struct name_info *info)
{
    struct subject *subject = context;
    if (strcmp(info->name, subject->key.text) == 0) {
        subject->named = true;
        subject->length = info->length;
        subject->ref = info->ref;
    }
}

static void find_name(const struct call *call, struct subject *subject)
{
    const struct heap *heap = &call->heap->heap;
    char name[NAME_BYTES_MAX + 2]; /* a name that is cut to fit is still too long */

    json_get_name(call->parameters, name, sizeof name);
    if (key_init(&subject->key, heap, NAMES_BLOCKS, name) == CAUSE_NONE) {
        uint32_t bucket = key_bucket(&subject->key, heap);
        name_list(heap, NAMES_BLOCKS, &bucket, take_if_wanted, subject);
    }
}

static uint64_t ref_parse(const char *text)
{
    char *end;
    uint64_t ref = strtoull(text, &end, 16);
    return *end ? 0 : ref;
}

static bool subject_find(const struct call *call, struct subject *subject)
{
    const struct heap *heap = &call->heap->heap;

    *subject = (struct subject){.ref = ref_parse(call_string(call, "ref", ""))};
    find_name(call, subject);
    if (subject->ref == 0)
        return tour_find(heap, call_integer(call, "offset", UINT64_MAX), &subject->block);
    return record_peek_ref(heap, ref_record(subject->ref)) == subject->ref &&
           hold_block(heap, ref_record(subject->ref), &subject->block) == CAUSE_NONE &&
           subject->block.space->index == SPACE_BLOCKS;
}

static bool subject_is_still_there(const struct heap *heap, const struct subject *subject)
{
    struct block now;
    return tour_find(heap, subject->block.offset, &now) && now.state == subject->block.state &&
           (subject->ref == 0 || record_is_open(heap, subject->ref));
}

/* Through the descriptor, a hole reads as zeros and stays a hole. */
static json_t *data_read(const struct served_heap *heap, uint64_t offset, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    unsigned char *bytes = malloc(3 * size + 1);
    off_t place = (off_t)(heap_blocks_offset(&heap->heap) + offset);
    json_t *data = NULL;

    if (bytes && pread(heap->segment_fd, bytes, size, place) == (ssize_t)size) {
        char *hex = (char *)bytes + size;
        for (size_t i = 0; i < size; i++) {
            hex[2 * i] = digits[bytes[i] / 16];
            hex[2 * i + 1] = digits[bytes[i] % 16];
        }
        data = json_stringn(hex, 2 * size);
    }
    free(bytes);
    return data;
}

static json_t *subject_describe(const struct call *call, const struct subject *subject)
{
    const struct block *block = &subject->block;
    uint64_t end = subject->named ? min64(subject->length, block->size) : block->size;
    uint64_t skip = min64(call_integer(call, "skip", 0), end);
    uint64_t size = min64(min64(call_integer(call, "bytes", 0), DATA_MAX), end - skip);

    json_t *reply = json_pack("{so so}", "block", block_describe(call->heap, block, HOLDERS_MAX),
                              "data_hex", data_read(call->heap, block->offset + skip, size));
    if (subject->named)
        json_set_count(reply, "length", subject->length);
    json_set_count(reply, "skip", skip);
    return reply;
}

static void inspect_block_begin(struct call *call)
{
    struct subject subject;
    struct failure failure;

    for (int tries = 0; tries < TRIES; tries++) {
        if (!subject_find(call, &subject))
            continue;
        json_t *reply = subject_describe(call, &subject);
        if (subject_is_still_there(&call->heap->heap, &subject)) {
            call_reply(call, reply);
            return;
        }
        json_decref(reply);
    }
    if (subject.named)
        failure_set(&failure, EBUSY, "the name's block keeps changing; try again");
    else if (call_string(call, "ref", NULL))
        failure_set(&failure, ENOENT, "no block has the ref %.32s; it may have been freed",
                    call_string(call, "ref", NULL));
    else if (call_integer(call, "offset", UINT64_MAX) != UINT64_MAX)
        failure_set(&failure, ENOENT, "no live block begins at that offset");
    else
        failure_set(&failure, ENOENT, "there is no name \"%.300s\"; shmheapctl ls lists them",
                    call_string(call, "name", ""));
    call_fail(call, &failure);
}

const struct method method_inspect_block = {
    .name = "InspectBlock",
    .declaration =
        "# Describes the block that has this name; failing that this ref, if one is given, or\n"
        "# else this offset. It lists up to 1000 holders. data_hex has up to 65536 bytes from\n"
        "# skip on, and ends at the length if the block was found by name.\n"
        "method InspectBlock(\n"
        "  heap: ?string, name: ?string, name_hex: ?string, ref: ?string, offset: ?int,\n"
        "  skip: ?int, bytes: ?int\n"
        ") -> (block: Block, length: ?int, skip: int, data_hex: string)\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .begin = inspect_block_begin,
};
