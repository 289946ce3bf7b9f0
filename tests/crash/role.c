#include "tests/crash/role.h"

#include <stdio.h>
#include <unistd.h>

#include "tests/harness/harness.h"

static struct stamp *role_remember(struct role *role, shmheap *heap, struct stamp *block)
{
    REQUIRE(role->held_count < ROLE_HELD_MAX);
    stamp_verify(block, block->tag);
    role->held[role->held_count].heap = heap;
    role->held[role->held_count].block = block;
    role->held[role->held_count++].tag = block->tag;
    return block;
}

/* Returns the connection that holds the block. */
static shmheap *role_forget(struct role *role, const struct stamp *block)
{
    for (size_t i = role->held_count; i-- > 0;) {
        shmheap *heap = role->held[i].heap;

        if (role->held[i].block != block)
            continue;
        stamp_verify(block, role->held[i].tag);
        role->held[i] = role->held[--role->held_count];
        return heap;
    }
    FAIL("the scenario lets go of a block that it does not hold");
}

struct stamp *role_keep(struct role *role, void *block, size_t size)
{
    static atomic_uint serial;

    REQUIRE(block);
    stamp_write(block, size, (uint64_t)getpid() << 32 | ++serial);
    return role_remember(role, role->heap, block);
}

struct stamp *role_alloc(struct role *role, size_t size)
{
    return role_keep(role, shmheap_alloc(role->heap, size), size);
}

struct stamp *role_try_alloc(struct role *role, size_t size)
{
    void *block = shmheap_alloc(role->heap, size);

    REQUIRE(block || errno == ENOMEM);
    return block ? role_keep(role, block, size) : NULL;
}

struct stamp *role_try_acquire(struct role *role, shmheap_ref ref)
{
    struct stamp *block = shmheap_acquire(role->heap, ref);

    REQUIRE(block || errno == ESTALE);
    return block ? role_remember(role, role->heap, block) : NULL;
}

struct stamp *role_try_lookup(struct role *role, const char *name)
{
    size_t length;
    struct stamp *block = shmheap_lookup(role->heap, name, &length);

    REQUIRE(block ? length == block->size : errno == ENOENT);
    return block ? role_remember(role, role->heap, block) : NULL;
}

struct stamp *role_try_realloc(struct role *role, struct stamp *block, size_t size)
{
    uint64_t tag = block->tag;
    shmheap *heap = role_forget(role, block);
    struct stamp *resized = shmheap_realloc(heap, block, size);

    if (!resized) {
        REQUIRE(errno == ENOMEM);
        role_remember(role, heap, block);
        return NULL;
    }
    if (resized->size > size)
        resized->size = size;
    stamp_verify(resized, tag);
    return role_keep(role, resized, size);
}

shmheap_ref role_share(struct role *role, struct stamp *block)
{
    shmheap_ref ref = shmheap_share(role->heap, block);

    REQUIRE(ref);
    return ref;
}

void role_publish(struct role *role, const char *name, struct stamp *block)
{
    REQUIRE(shmheap_publish(role->heap, name, block, block->size) == 0);
}

void role_free(struct role *role, struct stamp *block)
{
    REQUIRE(shmheap_free(role_forget(role, block), block) == 0);
}

void role_invite(struct role *role, shmheap_ref ref, size_t count)
{
    while (count-- > 0) {
        REQUIRE(role->guest_count < ROLE_GUESTS_MAX);
        shmheap *guest = role->guests[role->guest_count++] = client_connect();
        struct stamp *block = shmheap_acquire(guest, ref);

        REQUIRE(block);
        role_remember(role, guest, block);
    }
}

void role_free_since(struct role *role, size_t count)
{
    while (role->held_count > count)
        role_free(role, role->held[role->held_count - 1].block);
}

void role_squeeze(struct role *role)
{
    void *block = shmheap_alloc(role->heap, role->props->whole_heap);

    REQUIRE(block || errno == ENOMEM);
    REQUIRE(shmheap_free(role->heap, block) == 0);
}

struct errand {
    struct role *role;
    void (*step)(struct role *role);
};

static void *errand_run(void *context)
{
    const struct errand *errand = context;

    errand->step(errand->role);
    return NULL;
}

void role_in_thread(struct role *role, void (*step)(struct role *role))
{
    thread_join(thread_start(errand_run, &(struct errand){role, step}));
}

/* A scenario may have filled the heap, so running out is no failure here. */
void role_work(struct role *role)
{
    static const size_t sizes[] = {100, 5000};
    char name[32];

    snprintf(name, sizeof(name), "work-%d", getpid());
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        role_try_alloc(role, sizes[i]);

        struct stamp *block = role_try_alloc(role, sizes[i]);
        if (!block)
            continue;
        role_publish(role, name, block);
        role_free(role, block);
        REQUIRE(role_try_lookup(role, name) == block);
        REQUIRE(shmheap_unpublish(role->heap, name) == 0);
        role_free(role, block);
    }
}

void role_close(struct role *role)
{
    while (role->guest_count > 0)
        shmheap_close(role->guests[--role->guest_count]);
    shmheap_close(role->heap);
    role->heap = NULL;
    role->held_count = 0;
}
