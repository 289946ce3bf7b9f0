/* What the daemon notices unasked, where it says so, and what it does about it. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/segment.h"
#include "lib/block.h"
#include "tests/harness/bare.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

static shmheap *client;
static struct heap heap;

static void start_logged(void)
{
    int log = open("log", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    int saved = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);

    REQUIRE(log >= 0 && saved >= 0 && dup2(log, STDERR_FILENO) >= 0);
    daemon_start_with((const char *const[]){"--config", "conf", NULL});
    REQUIRE(dup2(saved, STDERR_FILENO) >= 0);
    close(saved);
    close(log);
}

static void start(void)
{
    struct host host;
    size_t size;

    file_write("conf", "[heap default]\nsize = 4M\ncheck_interval = 1\ncompact = no\n"
                       "warn_stuck = 1\n");
    start_logged();
    client = client_connect();
    segment_host(&host, -1);

    void *segment = daemon_map_segment("default", &size);

    REQUIRE_EQ(heap_open(&heap, segment, size, &host), CAUSE_NONE);
}

/* How many times the log has these words. */
static unsigned logged(const char *words)
{
    static char text[1 << 16];
    FILE *file = fopen("log", "re");
    unsigned count = 0;

    REQUIRE(file);
    text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
    fclose(file);
    for (const char *at = text; (at = strstr(at, words)); at++)
        count++;
    return count;
}

static void require_check(int status, const char *words)
{
    char *output;

    REQUIRE_EQ(ctl_run((const char *const[]){"check", NULL}, &output), status);
    REQUIRE_CONTAINS(output, words);
    free(output);
}

/* The heap's first block. */
static _Atomic uint32_t *first_slot(void)
{
    struct block block;

    REQUIRE_EQ(block_find(&heap.spaces[SPACE_BLOCKS], 0, &block), CAUSE_NONE);
    return block.slot;
}

static double fragmentation(void)
{
    json_t *stats = ctl_json("stats");
    double figure = json_real_value(json_object_get(stats, "fragmentation"));

    json_decref(stats);
    return figure;
}

TEST(damage_is_found_placed_and_fenced_while_the_rest_keeps_serving)
{
    char place[64];

    start();

    char *victim = pattern_alloc(client, 100, 1);
    void *neighbour = pattern_alloc(client, 100, 2);
    _Atomic uint32_t *slot = first_slot();

    *slot = UINT32_MAX;
    snprintf(place, sizeof(place), "damage at offset %#jx (state)",
             (uintmax_t)heap_offset_of(&heap, slot));
    WAIT_FOR(logged(place));
    REQUIRE_EQ(logged("heap \"default\" is degraded"), 1);
    REQUIRE_CONTAINS(varlink_call("io.shmheap.GetStats", "{}"), "'status':'degraded'");
    require_check(1, "is degraded");
    require_check(1, "fenced");
    REQUIRE_CONTAINS(varlink_call("io.shmheap.Compact", "{}"), "io.shmheap.Damaged");

    REQUIRE_ERROR(shmheap_free(client, victim), EUCLEAN);
    pattern_free(client, neighbour, 100, 2);
    for (int i = 0; i < 1000; i++)
        REQUIRE(pattern_alloc(client, 100, 3) != neighbour);
    REQUIRE_PATTERN(victim, 100, 1);

    daemon_kill();
    start_logged();
    WAIT_FOR(logged("heap \"default\" is degraded") == 2);
}

TEST(a_heap_whose_damage_has_gone_is_healthy_again)
{
    start();
    heap.header->checksum ^= 1;
    require_check(1, "header");
    heap.header->checksum ^= 1;
    WAIT_FOR(logged("is healthy again"));
    require_check(0, "is healthy");
}

TEST(a_damaged_header_gets_nothing_fenced)
{
    start();

    void *block = pattern_alloc(client, MIB, 1);
    uint32_t page_count = atomic_exchange(&heap.header->spaces[SPACE_BLOCKS].page_count, 1);

    WAIT_FOR(logged("(page)"));
    child_stop(daemon_pid());
    heap.header->spaces[SPACE_BLOCKS].page_count = page_count;
    child_continue(daemon_pid());
    pattern_free(client, block, MIB, 1);
    require_usage(USAGE_EMPTY);
}

TEST(with_its_header_whole_and_the_rest_garbled_every_call_is_answered)
{
    static const char *const methods[] = {"Compact",   "GetStats",   "ListClients", "ListNames",
                                          "ListPools", "ListArenas", "ListChannels"};
    struct random random = random_new();
    char name[32];

    start();
    for (int i = 0; i < 1000; i++) {
        snprintf(name, sizeof(name), "%d", i);
        REQUIRE_EQ(shmheap_publish(client, name, shmheap_alloc(client, 1000), 1000), 0);
    }
    REQUIRE(shmheap_channel_open(client, "channel", NULL));
    varlink_call("io.shmheap.CreateHeap", "{'heap':'other','settings':{'size':'1M'}}");
    segment_host(&heap.host, daemon_open_segment("default"));
    for (uint64_t one_in = 256; one_in != 0; one_in /= 16) {
        char header[sizeof(struct header)];

        child_stop(daemon_pid());
        memcpy(header, heap.header, sizeof(header));
        bare_scribble(&heap, &random, one_in);
        memcpy(heap.header, header, sizeof(header));
        child_continue(daemon_pid());
        REQUIRE_CONTAINS(varlink_call("io.shmheap.Check", "{}"), "'status':'degraded'");
        for (size_t i = 0; i < COUNT_OF(methods); i++) {
            snprintf(name, sizeof(name), "io.shmheap.%s", methods[i]);
            REQUIRE(!strstr(varlink_call(name, "{}"), "MethodNotFound"));
        }
        REQUIRE(shmheap_alloc(shmheap_connect("other", NULL), 100));
    }
}

static bool manager_is_told(int manager, const char *status)
{
    char message[512] = "";

    return recv(manager, message, sizeof(message) - 1, MSG_DONTWAIT) > 0 &&
           strcmp(message, status) == 0;
}

TEST(the_service_manager_is_told_of_a_degraded_heap)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int manager = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    char directory[sizeof(address.sun_path) - sizeof("/notify")];

    REQUIRE(getcwd(directory, sizeof(directory)));
    snprintf(address.sun_path, sizeof(address.sun_path), "%s/notify", directory);
    REQUIRE_EQ(bind(manager, (const struct sockaddr *)&address, sizeof(address)), 0);
    REQUIRE_EQ(setenv("NOTIFY_SOCKET", address.sun_path, 1), 0);
    start();
    WAIT_FOR(manager_is_told(manager, "STATUS=Serving 1 heap"));
    pattern_alloc(client, 100, 1);
    *first_slot() = UINT32_MAX;
    WAIT_FOR(manager_is_told(manager, "STATUS=Serving 1 heap; degraded: \"default\""));
}

TEST(high_use_is_warned_of_once_and_is_no_failure)
{
    start();

    void *block = shmheap_alloc(client, 4 * MIB / 100 * 95);

    WAIT_FOR(logged("95% of its 4 MiB is in use"));
    require_check(0, "warning:  95% of its 4 MiB is in use");
    REQUIRE_EQ(shmheap_free(client, block), 0);
    WAIT_FOR(logged("the high-use warning is over"));
    REQUIRE_EQ(logged("is in use"), 1);
    REQUIRE_CONTAINS(varlink_call("io.shmheap.Check", "{}"), "'warnings':[]");
}

TEST(fragmentation_is_the_share_of_free_bytes_that_one_block_cannot_have)
{
    void *blocks[32];

    start();
    REQUIRE(fragmentation() == 0);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        REQUIRE((blocks[i] = shmheap_alloc(client, 128 * KIB)));
    REQUIRE(fragmentation() == 0);
    for (size_t i = 0; i < COUNT_OF(blocks); i += 2)
        REQUIRE_EQ(shmheap_free(client, blocks[i]), 0);
    REQUIRE(fragmentation() == 15.0 / 16);
    REQUIRE_REFUSED(shmheap_alloc(client, 128 * KIB + 1), ENOMEM);
    WAIT_FOR(logged("94% fragmented: 2 MiB is free, but the largest block that fits is 128 KiB"));
    REQUIRE_CONTAINS(varlink_call("io.shmheap.Check", "{}"), "'kind':'fragmentation'");

    for (size_t i = 1; i < COUNT_OF(blocks); i += 2) {
        REQUIRE_EQ(shmheap_publish(client, (char[]){(char)('A' + i), 0}, blocks[i], 0), 0);
        REQUIRE_EQ(shmheap_free(client, blocks[i]), 0);
    }
    json_decref(ctl_json("compact"));
    REQUIRE(fragmentation() == 0);
    REQUIRE(shmheap_alloc(client, 2 * MIB));
}

static shmheap_channel *subscribe(const char *name)
{
    struct shmheap_channel_opts opts = {.size = sizeof(opts),
                                        .kind = SHMHEAP_CHANNEL_BROADCAST,
                                        .flags = SHMHEAP_CHANNEL_SUBSCRIBE};
    shmheap_channel *channel = shmheap_channel_open(client, name, &opts);

    REQUIRE(channel);
    return channel;
}

TEST(a_subscriber_is_stuck_while_it_leaves_messages_waiting)
{
    start();
    subscribe("quiet");

    shmheap_channel *channel = subscribe("news\033[2J");

    REQUIRE_EQ(shmheap_send(channel, shmheap_alloc(client, 1), 1, 0), 0);
    WAIT_FOR(logged("has taken nothing from channel \"news"));
    require_check(0, "with 1 waiting");
    REQUIRE_CONTAINS(varlink_call("io.shmheap.Check", "{}"), "'kind':'stuck-subscriber'");
    REQUIRE(shmheap_recv(channel, NULL, 0));
    WAIT_FOR(strstr(varlink_call("io.shmheap.Check", "{}"), "'warnings':[]"));
    REQUIRE_EQ(logged("has taken nothing"), 1);
    REQUIRE_EQ(logged("\033"), 0);
}

TEST(a_limit_must_be_a_percentage)
{
    static const char *const bad[] = {"101", "-1", "", "9.5", "high", "50%%"};
    char parameters[128];

    daemon_start("1M");
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        snprintf(parameters, sizeof(parameters), "{'heap':'x','settings':{'warn_use':'%s'}}",
                 bad[i]);
        REQUIRE_CONTAINS(varlink_call("io.shmheap.CreateHeap", parameters), "warn_use: ");
    }
    varlink_call(
        "io.shmheap.CreateHeap",
        "{'heap':'x','settings':{'size':'1M','warn_use':'50 %','warn_fragmentation':'0'}}");
    REQUIRE(shmheap_alloc(shmheap_connect("x", NULL), MIB / 2));
    REQUIRE_CONTAINS(varlink_call("io.shmheap.Check", "{'heap':'x'}"), "'kind':'high-use'");
}
