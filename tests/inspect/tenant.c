/* A client to be looked at: inspect-tenant NAME [VERB OBJECT COUNT SIZE]...
 *
 * It carries out each verb, prints "ready", and holds on until it is killed. At each SIGUSR1 it
 * does so again. OBJECT names the channel, arena, pool or name; "keep" and "sieve" ignore it. */
#include <err.h>
#include <shmheap.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    CHANNEL_CAPACITY = 8
};

struct order {
    shmheap *heap;
    const char *object;
    size_t count, size;
};

static void *need(void *result)
{
    if (!result)
        errx(1, "%s", shmheap_last_error());
    return result;
}

static void keep(const struct order *order)
{
    for (size_t i = 0; i < order->count; i++)
        need(shmheap_alloc(order->heap, order->size));
}

/* Keeps one block in four. */
static void sieve(const struct order *order)
{
    void **blocks = need(calloc(order->count, sizeof(void *)));

    for (size_t i = 0; i < order->count; i++)
        blocks[i] = need(shmheap_alloc(order->heap, order->size));
    for (size_t i = 0; i < order->count; i++)
        shmheap_free(order->heap, i % 4 != 0 ? blocks[i] : NULL);
    free(blocks);
}

/* The block is never written, and the tenant keeps COUNT holds on it. */
static void publish(const struct order *order)
{
    void *block = need(shmheap_alloc(order->heap, order->size));

    need(shmheap_publish(order->heap, order->object, block, order->size) == 0 ? block : NULL);
    for (size_t i = 0; i < order->count; i++)
        need(shmheap_lookup(order->heap, order->object, NULL));
    shmheap_free(order->heap, block);
}

static void queue(const struct order *order)
{
    struct shmheap_channel_opts opts = {
        .size = sizeof opts, .policy = SHMHEAP_FULL_DROP_OLDEST, .capacity = CHANNEL_CAPACITY};
    shmheap_channel *channel = need(shmheap_channel_open(order->heap, order->object, &opts));

    for (size_t i = 0; i < order->count; i++) {
        void *block = need(shmheap_alloc(order->heap, order->size));
        need(shmheap_send(channel, block, order->size, 0) == 0 ? block : NULL);
    }
    shmheap_channel_close(channel);
}

static void arena(const struct order *order)
{
    shmheap_arena *opened = need(shmheap_arena_open(order->heap, order->object, NULL));

    for (size_t i = 0; i < order->count; i++)
        need(shmheap_arena_alloc(opened, order->size));
    shmheap_arena_close(opened);
}

/* One of the objects is taken out and kept. */
static void pool(const struct order *order)
{
    struct shmheap_pool_opts opts = {
        .size = sizeof opts, .object_size = order->size, .initial_count = order->count};
    shmheap_pool *opened = need(shmheap_pool_open(order->heap, order->object, &opts));

    need(shmheap_pool_get(opened));
    shmheap_pool_close(opened);
}

static void carry_out(shmheap *heap, char **words)
{
    static const struct {
        const char *name;
        void (*run)(const struct order *order);
    } verbs[] = {{"keep", keep},  {"sieve", sieve}, {"publish", publish},
                 {"send", queue}, {"arena", arena}, {"pool", pool}};

    for (size_t i = 0; i < sizeof verbs / sizeof *verbs; i++) {
        if (strcmp(words[0], verbs[i].name) == 0) {
            verbs[i].run(&(struct order){heap, words[1], strtoul(words[2], NULL, 10),
                                         strtoul(words[3], NULL, 10)});
            return;
        }
    }
    errx(2, "there is no verb %s", words[0]);
}

int main(int argc, char **argv)
{
    struct shmheap_connect_opts opts = {.size = sizeof opts, .client_name = argv[1]};
    sigset_t again;

    if (argc % 4 != 2)
        errx(2, "usage: NAME [VERB OBJECT COUNT SIZE]...");
    sigemptyset(&again);
    sigaddset(&again, SIGUSR1);
    sigprocmask(SIG_BLOCK, &again, NULL);

    shmheap *heap = need(shmheap_connect(NULL, &opts));
    for (int number;; sigwait(&again, &number)) {
        for (int i = 2; i < argc; i += 4)
            carry_out(heap, argv + i);
        puts("ready");
        fflush(stdout);
    }
}
