/* The two binary protocols: attaching, and the calls of read-only clients. The first byte chooses
 * the user, and how the rest is cut into pieces. */
#include <fcntl.h>
#include <string.h>

#include "common/relay.h"
#include "lib/name.h"
#include "tests/fuzz/furnish.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/stage.h"

static void seed(enum stage_user user, const void *request, size_t size)
{
    uint8_t input[1 + sizeof(struct relay_request)] = {user};

    memcpy(input + 1, request, size);
    fuzz_seed(input, 1 + size);
}

/* Gives the read-only client a hold, for its calls to use. */
static struct relay_reply start(void)
{
    static const struct relay_request lookup = {
        RELAY_MAGIC,  RELAY_VERSION,          RELAY_LOOKUP,           STAGE_READER,
        STAGE_SECRET, .heap_name = "default", .name = FURNISHED_FIRST};
    struct relay_reply reply;

    stage_reset();
    EXPECT(stage_start());
    memcpy(&reply, stage_ask(USER_READER, &lookup, sizeof(lookup), SIZE_MAX)->data, sizeof(reply));
    EXPECT(reply.error == 0);
    return reply;
}

void target_prepare(void)
{
    struct hello_request hello = {HELLO_MAGIC, HELLO_VERSION, FORMAT_VERSION, 0, "default", "seed"};
    struct relay_request call = {RELAY_MAGIC,
                                 RELAY_VERSION,
                                 RELAY_LOOKUP,
                                 STAGE_READER,
                                 STAGE_SECRET,
                                 .heap_name = "default",
                                 .name = FURNISHED_SECOND};

    stage_prepare();
    for (enum stage_user user = 0; user < USER_COUNT; user++)
        seed(user, &hello, sizeof(hello));

    for (struct relay_reply held = start(); call.verb <= RELAY_DESCRIBE; call.verb++) {
        call.argument = call.verb == RELAY_ACQUIRE ? held.ref : held.offset;
        seed(USER_READER, &call, sizeof(call));
    }
    stage_reset();
}

/* These return whether the request was granted. */

static bool judge_hello(const struct answer *answer, enum stage_user user)
{
    struct hello_reply reply;

    memcpy(&reply, answer->data, sizeof(reply));
    EXPECT(answer->size == sizeof(reply) && memchr(reply.message, '\0', sizeof(reply.message)));
    EXPECT((reply.error == 0) == (answer->segment_access != -1));
    EXPECT(reply.error != 0 || user != USER_STRANGER);
    EXPECT(answer->segment_access != O_RDWR || user < USER_READER);
    return reply.error == 0;
}

static bool judge_relay(const struct answer *answer, enum stage_user user)
{
    struct relay_reply reply;

    memcpy(&reply, answer->data, sizeof(reply));
    EXPECT(answer->size == sizeof(reply) && memchr(reply.message, '\0', sizeof(reply.message)));
    EXPECT(answer->segment_access == -1 && (reply.error != 0 || user == USER_READER));
    return reply.error == 0;
}

void target_run(const uint8_t *data, size_t size)
{
    static bool is_fresh;

    if (size < 2 || (data[1] != HELLO_MAGIC[0] && data[1] != RELAY_MAGIC[0]))
        return;
    if (!is_fresh)
        start();

    enum stage_user user = data[0] % USER_COUNT;
    size_t piece = data[0] < 0x80 ? size : (size_t)data[0] / USER_COUNT % 32 * 4 + 3;
    const struct answer *answer = stage_ask(user, data + 1, size - 1, piece);

    is_fresh =
        answer->size == 0 || !(data[1] == HELLO_MAGIC[0] ? judge_hello : judge_relay)(answer, user);
}
