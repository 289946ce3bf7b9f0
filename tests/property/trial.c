#include "tests/property/trial.h"

#include <string.h>

enum {
    PAGE = 4096,
    /* Only the start of a block gets a pattern: model_place() guards the rest. */
    PATTERN_MAX = 2 * PAGE,
};

/* What one operation works on. */
struct turn {
    struct trial *trial;
    const struct plan *plan;
    struct model *model;
    unsigned who;
    struct client *client;
    shmheap *heap;
    struct item *item;
    void *block; /* the item's, if it is pinned */
    size_t size;
    struct entry *entry;
    char name[SHMHEAP_NAME_MAX + 1];
};

static uint64_t draw(struct turn *turn, uint64_t bound)
{
    return random_below(&turn->trial->random, bound);
}

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static struct shmheap_stats stats_of(shmheap *heap)
{
    struct shmheap_stats stats = {.size = sizeof(stats)};

    REQUIRE(shmheap_stat(heap, &stats) == 0);
    return stats;
}

/* The lengths go from the least to the most. */
static void name_of(char name[static SHMHEAP_NAME_MAX + 1], size_t index)
{
    size_t length = 1 + index * (SHMHEAP_NAME_MAX - 1) / (NAMES - 1);

    memset(name, 'a' + (int)index, length);
    name[length] = '\0';
}

static void require_contents(const struct item *item, const void *block)
{
    REQUIRE_PATTERN(block, least(item->size, PATTERN_MAX), item->tag);
}

static bool was_injected(struct turn *turn)
{
    struct shmheap_debug_stats stats = {.size = sizeof(stats)};
    uint64_t before = turn->client->injected_failures;

    if (turn->plan->fail_percent == 0)
        return false;
    REQUIRE(shmheap_debug_stat(turn->heap, &stats) == 0);
    turn->client->injected_failures = stats.injected_failures;
    return stats.injected_failures != before;
}

/* An allocation may fail only for a reason that the model can see. `room` is a free range that
 * would surely have been enough. */
static void require_reason(struct turn *turn, size_t room)
{
    const struct plan *plan = turn->plan;
    int error = errno;

    turn->trial->refusals++;
    if (error == EDQUOT) {
        REQUIRE(plan->quota != 0 && model_charge(turn->model, turn->who) + room > plan->quota);
        return;
    }
    REQUIRE_EQ(error, ENOMEM);
    if (!was_injected(turn) &&
        (plan->max_blocks == 0 || model_usage(turn->model).used_blocks < plan->max_blocks))
        REQUIRE_LE(stats_of(turn->heap).largest_free_bytes + 1, room);
}

/* A class is at most a quarter larger than the request, and debug mode adds a red zone. */
static size_t room_for(size_t size, size_t alignment)
{
    return (size + size / 4 + 2 * (size_t)PAGE) / PAGE * PAGE + alignment;
}

/* An arena or a pool may need a whole slab, which is aligned. */
static size_t slab_room_for(size_t size, size_t alignment)
{
    return room_for(size, alignment) + 128 * KIB;
}

/* Makes the turn's item the block that an allocation has just given. */
static void adopt(struct turn *turn, void *block, size_t alignment, struct item item)
{
    REQUIRE(!was_injected(turn));
    REQUIRE_EQ((uintptr_t)block % alignment, 0);
    REQUIRE_EQ((uintptr_t)block % turn->plan->alignment_min, 0);
    item.holds[turn->who] = 1;
    item.tag = random_next(&turn->trial->random);
    item.usable = shmheap_usable_size(turn->heap, block);
    REQUIRE_GE(item.usable, item.size);
    *turn->item = item;
    model_place(turn->model, turn->item, shmheap_to_offset(shmheap_base(turn->heap), block));
    pattern_fill(block, least(item.size, PATTERN_MAX), item.tag);
    if (turn->plan->max_blocks != 0)
        REQUIRE_LE(model_usage(turn->model).used_blocks, turn->plan->max_blocks);
}

/* Notes one more hold on an item that was live already. */
static void gain(struct turn *turn, struct item *item, void *block, shmheap_offset was_at)
{
    shmheap_offset offset = shmheap_to_offset(shmheap_base(turn->heap), block);

    REQUIRE(block && (was_at == 0 || offset == was_at));
    require_contents(item, block);
    item->holds[turn->who]++;
    model_place(turn->model, item, offset);
}

static size_t draw_alignment(struct turn *turn)
{
    return (size_t)1 << draw(turn, (uint64_t)__builtin_ctzl(turn->plan->alignment_max) + 1);
}

/* Operations on an item that is not live. */

static void allocate(struct turn *turn)
{
    static const char zeros[PATTERN_MAX];
    uint64_t way = draw(turn, 4);
    size_t alignment = way == 0 ? draw_alignment(turn) : 16;
    char *block = way == 0   ? shmheap_aligned_alloc(turn->heap, alignment, turn->size)
                  : way == 1 ? shmheap_calloc(turn->heap, 1, turn->size)
                             : shmheap_alloc(turn->heap, turn->size);
    size_t edge = least(turn->size, PATTERN_MAX);

    if (!block) {
        require_reason(turn, room_for(turn->size, alignment));
        return;
    }
    if (way == 1)
        REQUIRE(!memcmp(block, zeros, edge) && !memcmp(block + turn->size - edge, zeros, edge));
    if (turn->plan->quota != 0)
        REQUIRE_LE(model_charge(turn->model, turn->who) + turn->size, turn->plan->quota);
    adopt(turn, block, alignment, (struct item){.size = turn->size});
}

static void get_object(struct turn *turn)
{
    const struct shmheap_pool_opts *pool = &turn->plan->pool;
    void *object = shmheap_pool_get(turn->client->pool);

    if (object) {
        adopt(turn, object, pool->alignment,
              (struct item){.size = pool->object_size, .pooled = true});
        REQUIRE_LE(model_objects(turn->model), pool->max_count);
    } else if (errno == EAGAIN) {
        REQUIRE_EQ(model_objects(turn->model), pool->max_count);
    } else {
        require_reason(turn, slab_room_for(pool->object_size, pool->alignment));
    }
}

/* Only its holder may ask a block's size, so the block is taken out through the root. */
static void allocate_in_arena(struct turn *turn)
{
    shmheap_arena *arena = turn->client->arena;
    size_t alignment = draw_alignment(turn);
    void *root = shmheap_arena_root(arena);
    void *block = shmheap_arena_aligned_alloc(arena, alignment, turn->size);

    if (!block) {
        require_reason(turn, slab_room_for(turn->size, alignment));
        return;
    }
    REQUIRE(shmheap_arena_link(arena, NULL, root, block) == 0);
    if (shmheap_arena_unlink(arena, NULL, block, root) < 0) {
        REQUIRE_EQ(errno, EDQUOT);
        REQUIRE(shmheap_arena_link(arena, NULL, block, root) == 0);
        REQUIRE(shmheap_arena_free(arena, block) == 0);
        return;
    }
    adopt(turn, block, alignment, (struct item){.size = turn->size});
}

/* Operations on an item that the client holds. */

static void release(struct turn *turn)
{
    if (turn->item->pooled && draw(turn, 2))
        REQUIRE(shmheap_pool_put(turn->client->pool, turn->block) == 0);
    else
        REQUIRE(shmheap_free(turn->heap, turn->block) == 0);
    model_drop(turn->item, turn->who);
}

/* Whether sending alone makes a block a shared one is left open. */
static bool is_refused_as_shared(const struct item *item, bool failed)
{
    bool refused = failed && errno == EBUSY;

    REQUIRE(item->shared ? refused : !refused || item->sent);
    return refused;
}

static void resize(struct turn *turn)
{
    struct item *item = turn->item;

    if (item->pooled || (turn->plan->fail_percent != 0 && (item->shared || item->sent)))
        return;

    void *block = shmheap_realloc(turn->heap, turn->block, turn->size);

    if (is_refused_as_shared(item, !block))
        return;
    if (!block) {
        REQUIRE_GE(turn->size, item->usable + 1);
        require_reason(turn, room_for(turn->size, 16));
        return;
    }
    item->size = least(item->size, turn->size);
    require_contents(item, block);
    adopt(turn, block, 16, (struct item){.size = turn->size});
}

static void share(struct turn *turn)
{
    shmheap_ref ref = shmheap_share(turn->heap, turn->block);

    REQUIRE(ref != 0 && (turn->item->ref == 0 || turn->item->ref == ref));
    turn->item->ref = ref;
    turn->item->shared = true;
}

static void publish(struct turn *turn)
{
    size_t length = draw(turn, turn->item->size + 1);

    REQUIRE(shmheap_publish(turn->heap, turn->name, turn->block, length) == 0);
    model_unname(turn->entry);
    *turn->entry = (struct entry){turn->item, length};
    turn->item->names++;
    turn->item->shared = true;
}

static unsigned backlog_count(const struct plan *plan)
{
    return plan->channel.kind == SHMHEAP_CHANNEL_BROADCAST ? plan->clients : 1;
}

static struct backlog *backlog_of(struct trial *trial, unsigned client)
{
    return &trial->model.backlogs[client % backlog_count(&trial->plan)];
}

static void send_block(struct turn *turn)
{
    const struct shmheap_channel_opts *opts = &turn->plan->channel;
    struct backlog *first = turn->model->backlogs;
    struct backlog *end = first + backlog_count(turn->plan);
    size_t length = draw(turn, turn->item->size + 1);
    int expected = 0;

    for (struct backlog *backlog = first; backlog < end; backlog++)
        if (backlog->count == opts->capacity && opts->policy != SHMHEAP_FULL_DROP_OLDEST)
            expected = -EAGAIN;
    REQUIRE_EQ(shmheap_send(turn->client->channel, turn->block, length, 0), expected);
    turn->item->sent = true;
    if (expected != 0)
        return;
    for (struct backlog *backlog = first; backlog < end; backlog++) {
        if (backlog->count == opts->capacity)
            model_dequeue(backlog);
        backlog->entries[backlog->count++] = (struct entry){turn->item, length};
        turn->item->messages++;
    }
    model_drop(turn->item, turn->who);
}

static void link_root(struct turn *turn)
{
    shmheap_arena *arena = turn->client->arena;
    int status = shmheap_arena_link(arena, NULL, shmheap_arena_root(arena), turn->block);

    if (turn->item->pooled) {
        REQUIRE_EQ(status, -EBUSY);
    } else if (!is_refused_as_shared(turn->item, status < 0)) {
        REQUIRE_EQ(status, 0);
        turn->item->in_arena = true;
        turn->model->root = turn->item;
        model_drop(turn->item, turn->who);
    }
}

/* Operations on any item, or on none. */

static void acquire(struct turn *turn)
{
    struct item *item = turn->item;

    if (item->ref != 0 && item_is_live(item))
        gain(turn, item, shmheap_acquire(turn->heap, item->ref), item->offset);
    else if (item->ref != 0)
        REQUIRE_REFUSED(shmheap_acquire(turn->heap, item->ref), ESTALE);
}

static void look_up(struct turn *turn)
{
    struct item *item = turn->entry->item;
    size_t length = 0;

    if (!item) {
        REQUIRE_REFUSED(shmheap_lookup(turn->heap, turn->name, &length), ENOENT);
        return;
    }
    gain(turn, item, shmheap_lookup(turn->heap, turn->name, &length), item->offset);
    REQUIRE_EQ(length, turn->entry->length);
}

static void unpublish(struct turn *turn)
{
    REQUIRE_EQ(shmheap_unpublish(turn->heap, turn->name), turn->entry->item ? 0 : -ENOENT);
    model_unname(turn->entry);
}

static void receive(struct turn *turn)
{
    struct backlog *backlog = backlog_of(turn->trial, turn->who);
    size_t length = 0;

    if (backlog->count == 0) {
        REQUIRE_REFUSED(shmheap_recv(turn->client->channel, &length, 0), EAGAIN);
        return;
    }

    struct item *item = backlog->entries[0].item;

    gain(turn, item, shmheap_recv(turn->client->channel, &length, 0), item->offset);
    REQUIRE_EQ(length, model_dequeue(backlog).length);
}

static void forget_arena(struct model *model)
{
    for (struct item *item = model->items; item < model->items + ITEMS_MAX; item++)
        item->in_arena = false;
    model->root = NULL;
}

static void free_in_arena(struct turn *turn)
{
    if (draw(turn, 32) == 0) {
        REQUIRE(shmheap_arena_reset(turn->client->arena) == 0);
        forget_arena(turn->model);
    } else if (turn->item->in_arena && turn->item != turn->model->root) {
        REQUIRE(shmheap_arena_free(turn->client->arena, turn->block) == 0);
        turn->item->in_arena = false;
    }
}

/* Debug mode would abort. */
static void misuse(struct turn *turn)
{
    if (!turn->block || turn->plan->fail_percent != 0)
        return;
    REQUIRE_ERROR(shmheap_free(turn->heap, (char *)turn->block + 1 + draw(turn, 15)), EINVAL);
    if (turn->item->holds[turn->who] == 0)
        REQUIRE_ERROR(shmheap_free(turn->heap, turn->block), EPERM);
    if (!turn->item->in_arena)
        REQUIRE_ERROR(shmheap_arena_free(turn->client->arena, turn->block), EPERM);
}

static const struct operation {
    void (*run)(struct turn *turn);
    enum {
        ON_ANY,
        ON_VACANT,
        ON_HELD
    } on;
    unsigned weight_max;
} operations[] = {
    {allocate, ON_VACANT, 16}, {get_object, ON_VACANT, 4}, {allocate_in_arena, ON_VACANT, 4},
    {release, ON_HELD, 32},    {resize, ON_HELD, 8},       {share, ON_HELD, 4},
    {publish, ON_HELD, 4},     {send_block, ON_HELD, 8},   {link_root, ON_HELD, 4},
    {acquire, ON_ANY, 4},      {look_up, ON_ANY, 2},       {unpublish, ON_ANY, 1},
    {receive, ON_ANY, 4},      {free_in_arena, ON_ANY, 2}, {misuse, ON_ANY, 1},
};

static bool suits(const struct operation *operation, const struct item *item, unsigned client)
{
    return operation->on == ON_ANY ||
           (operation->on == ON_HELD ? item->holds[client] != 0 : !item_is_live(item));
}

static void take_turn(struct trial *trial, const struct operation *operation)
{
    struct turn turn = {.trial = trial, .plan = &trial->plan, .model = &trial->model};
    uint64_t name = draw(&turn, NAMES);

    do {
        turn.who = (unsigned)draw(&turn, trial->plan.clients);
        turn.item = &trial->model.items[draw(&turn, trial->plan.items)];
    } while (!suits(operation, turn.item, turn.who) && draw(&turn, 16) != 0);
    if (!suits(operation, turn.item, turn.who))
        return;
    turn.client = &trial->clients[turn.who];
    turn.heap = turn.client->heap;
    turn.size = random_size(&trial->random, trial->plan.size_max);
    turn.entry = &trial->model.names[name];
    name_of(turn.name, name);
    if (item_is_pinned(turn.item))
        turn.block = shmheap_to_pointer(shmheap_base(turn.heap), turn.item->offset);
    if (turn.item->holds[turn.who] != 0)
        require_contents(turn.item, turn.block);
    operation->run(&turn);
}

void trial_run(struct trial *trial, unsigned steps)
{
    uint64_t bounds[COUNT_OF(operations)];
    uint64_t total = 0;

    /* To leave some operations out altogether reaches states that an even mix never would. */
    for (size_t i = 0; i < COUNT_OF(operations); i++) {
        if (i == 0 || random_below(&trial->random, 4) != 0)
            total += 1 + random_below(&trial->random, 4 * (uint64_t)operations[i].weight_max);
        bounds[i] = total;
    }
    for (; steps != 0; steps--) {
        uint64_t choice = random_below(&trial->random, total);
        size_t i = 0;

        while (bounds[i] <= choice)
            i++;
        take_turn(trial, &operations[i]);
    }
}

void trial_enter(struct trial *trial, unsigned client)
{
    struct client *self = &trial->clients[client];

    self->injected_failures = 0;
    REQUIRE((self->channel = shmheap_channel_open(self->heap, "channel", &trial->plan.channel)));
    REQUIRE((self->pool = shmheap_pool_open(self->heap, "pool", &trial->plan.pool)));
    REQUIRE((self->arena = shmheap_arena_open(self->heap, trial->plan.arena_name, NULL)));
}

void trial_leave(struct trial *trial, unsigned client)
{
    struct client *self = &trial->clients[client];

    shmheap_channel_close(self->channel);
    shmheap_pool_close(self->pool);
    shmheap_arena_close(self->arena);
    if (!trial->plan.arena_name)
        forget_arena(&trial->model);
    while (trial->plan.channel.kind == SHMHEAP_CHANNEL_BROADCAST &&
           backlog_of(trial, client)->count != 0)
        model_dequeue(backlog_of(trial, client));
}

static int tick_off_name(void *context, const char *name, size_t length)
{
    struct entry *entry = (struct entry *)context + (name[0] - 'a');

    REQUIRE(entry->item && entry->length == length);
    entry->item = NULL;
    return 0;
}

static void compare_names(struct trial *trial)
{
    struct entry names[NAMES];

    memcpy(names, trial->model.names, sizeof(names));
    REQUIRE(shmheap_list(trial->clients->heap, tick_off_name, names) == 0);
    for (size_t i = 0; i < NAMES; i++)
        REQUIRE(!names[i].item);
}

/* An object counts as used once it is built, in its pool or out, and so do debug mode's red zones.
 */
static void compare_usage(struct trial *trial)
{
    struct shmheap_pool_stats pool = {.size = sizeof(pool)};
    struct shmheap_stats stats = stats_of(trial->clients->heap);
    struct usage usage = model_usage(&trial->model);

    REQUIRE(shmheap_pool_stat(trial->clients->pool, &pool) == 0);
    REQUIRE_EQ(pool.count - pool.free_count, model_objects(&trial->model));

    uint64_t built = stats.used_blocks - usage.used_blocks;

    REQUIRE_LE(built, pool.count);
    REQUIRE_GE(built, trial->plan.kills ? model_objects(&trial->model) : pool.count);
    if (trial->plan.fail_percent == 0)
        REQUIRE_EQ(stats.used_bytes, usage.used_bytes + built * trial->plan.pool.object_size);
}

void trial_compare(struct trial *trial)
{
    const struct model *model = &trial->model;
    const void *base = shmheap_base(trial->clients->heap);

    compare_names(trial);
    compare_usage(trial);
    for (unsigned client = 0; client < trial->plan.clients; client++) {
        struct shmheap_channel_stats stats = {.size = sizeof(stats)};

        REQUIRE(shmheap_channel_stat(trial->clients[client].channel, &stats) == 0);
        REQUIRE_EQ(stats.depth, backlog_of(trial, client)->count);
    }
    REQUIRE_EQ(shmheap_to_offset(base, shmheap_arena_root(trial->clients->arena)),
               model->root ? model->root->offset : 0);
    for (const struct item *item = model->items; item < model->items + ITEMS_MAX; item++)
        if (item->holds[0] != 0 || item->in_arena)
            require_contents(item, shmheap_to_pointer(base, item->offset));
}

void trial_clear(struct trial *trial)
{
    shmheap *heap = trial->clients->heap;
    char name[SHMHEAP_NAME_MAX + 1];

    for (unsigned client = 0; client < trial->plan.clients; client++) {
        shmheap *holder = trial->clients[client].heap;

        trial_leave(trial, client);
        for (struct item *item = trial->model.items; item < trial->model.items + ITEMS_MAX; item++)
            for (; item->holds[client] != 0; model_drop(item, client))
                REQUIRE(!shmheap_free(holder, (char *)shmheap_base(holder) + item->offset));
    }
    for (size_t i = 0; i < NAMES; i++) {
        name_of(name, i);
        REQUIRE(!trial->model.names[i].item || shmheap_unpublish(heap, name) == 0);
    }
    REQUIRE(shmheap_channel_remove(heap, "channel") == 0 && shmheap_pool_remove(heap, "pool") == 0);
    REQUIRE(!trial->plan.arena_name || shmheap_arena_remove(heap, trial->plan.arena_name) == 0);
    REQUIRE_EQ(stats_of(heap).used_blocks, 0);
}
