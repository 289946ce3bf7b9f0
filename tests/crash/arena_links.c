/* Scenarios for link and unlink on a list. Whatever happens, the arena must end up holding exactly
 * the nodes that can be reached from its root. */
#include "tests/crash/arena_role.h"

struct item {
    shmheap_offset next;
};

static struct item *next_of(struct role *role, const struct item *item)
{
    return shmheap_follow(shmheap_base(role->heap), &item->next);
}

static struct item *item_new(struct role *role, const struct item *next)
{
    struct item *item = shmheap_alloc(role->heap, SMALL);

    REQUIRE(item);
    item->next = shmheap_to_offset(shmheap_base(role->heap), next);
    return item;
}

static void push_at(struct role *role, shmheap_offset *slot, const struct item *first)
{
    REQUIRE_EQ(shmheap_arena_link(arena, slot, first, item_new(role, first)), 0);
}

static void push_at_root(struct role *role)
{
    push_at(role, NULL, shmheap_arena_root(arena));
}

static void push_after_head(struct role *role)
{
    struct item *head = shmheap_arena_root(arena);

    push_at(role, &head->next, next_of(role, head));
}

static void make_list(struct role *role)
{
    arena_role_open(role);
    for (int i = 0; i < 4; i++)
        push_at_root(role);
}

/* What the victim is about to do, read before the rival can interfere. */
static struct {
    shmheap_offset *slot;
    struct item *old;
    struct item *next;
    struct item *fresh;
} plan;

static void plan_at(struct role *role, shmheap_offset *slot, struct item *old)
{
    plan.slot = slot;
    plan.old = old;
    plan.next = next_of(role, old);
}

static void plan_at_root(struct role *role)
{
    arena_role_open(role);
    plan_at(role, NULL, shmheap_arena_root(arena));
}

static void plan_after_head(struct role *role)
{
    arena_role_open(role);

    struct item *head = shmheap_arena_root(arena);

    plan_at(role, &head->next, next_of(role, head));
}

static void plan_insert_at_root(struct role *role)
{
    plan_at_root(role);
    plan.fresh = item_new(role, plan.old);
}

static void plan_insert(struct role *role)
{
    plan_after_head(role);
    plan.fresh = item_new(role, plan.old);
}

static void plan_remove(struct role *role)
{
    plan_after_head(role);
    plan.fresh = NULL;
}

static void plan_replace(struct role *role)
{
    plan_after_head(role);
    plan.fresh = item_new(role, plan.next);
}

/* Leaves in role->extra the block that the victim ends up holding. */
static void conclude(struct role *role, int result, void *if_won)
{
    REQUIRE(result == 0 || result == -EAGAIN || result == -ESTALE);
    role->extra = result == 0 ? if_won : result == -EAGAIN ? plan.fresh : NULL;
}

static void victim_links(struct role *role)
{
    conclude(role, shmheap_arena_link(arena, plan.slot, plan.old, plan.fresh), NULL);
}

static void victim_unlinks(struct role *role)
{
    struct item *replacement = plan.fresh ? plan.fresh : plan.next;

    conclude(role, shmheap_arena_unlink(arena, plan.slot, plan.old, replacement), plan.old);
}

static void victim_frees(struct role *role)
{
    REQUIRE_EQ(shmheap_free(role->heap, role->extra), 0);
}

/* The block goes straight back into the list, where a late write would do most harm. */
static void rival_moves_second_to_front(struct role *role)
{
    struct item *head = shmheap_arena_root(arena);
    struct item *second = next_of(role, head);

    REQUIRE_EQ(shmheap_arena_unlink(arena, &head->next, second, next_of(role, second)), 0);
    second->next = shmheap_to_offset(shmheap_base(role->heap), head);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, head, second), 0);
}

/* Destroys the very slot that would tell the sweep what happened, unless the victim still needs it.
 */
static void rival_drops_head_once_changed(struct role *role)
{
    struct item *head = shmheap_arena_root(arena);

    if (head->next == role->props->values[0])
        return;
    REQUIRE_EQ(shmheap_arena_unlink(arena, NULL, head, next_of(role, head)), 0);
    head->next = role->props->values[0];
    REQUIRE_EQ(shmheap_free(role->heap, head), 0);
}

/* Reaches the value that the victim meant to write by another way, and keeps the victim's block. */
static void rival_removes_second_in_two_steps(struct role *role)
{
    struct item *head = shmheap_arena_root(arena);
    struct item *second = next_of(role, head);
    struct item *copy = item_new(role, next_of(role, second));

    REQUIRE_EQ(shmheap_arena_unlink(arena, &head->next, second, copy), 0);
    second->next = shmheap_to_offset(shmheap_base(role->heap), head);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, head, second), 0);
    REQUIRE_EQ(shmheap_arena_unlink(arena, &head->next, copy, next_of(role, copy)), 0);
    REQUIRE_EQ(shmheap_free(role->heap, copy), 0);
}

/* The slot's memory is put to another use, which happens to store the victim's value. */
static void rival_reuses_head(struct role *role)
{
    struct item *head = shmheap_arena_root(arena);

    REQUIRE_EQ(shmheap_arena_unlink(arena, NULL, head, next_of(role, head)), 0);
    head->next = role->props->values[1];
    REQUIRE_EQ(shmheap_free(role->heap, head), 0);
}

static void rival_takes_over_with_plain_stores(struct role *role)
{
    shmheap_arena_close(arena);
    arena_role_open(role);

    struct item *head = shmheap_arena_root(arena);
    struct item *second = next_of(role, head);

    head->next = second->next;
    second->next = shmheap_to_offset(shmheap_base(role->heap), head);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, head, second), 0);
}

static void note_second(struct role *role)
{
    const struct item *head = shmheap_arena_root(arena);

    role->props->values[0] = head->next;
    role->props->values[1] = next_of(role, head)->next;
}

static void rival_resets(struct role *role)
{
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);
    role_work(role);
}

static void require_reachable_is_held(struct role *role)
{
    uint64_t held = arena_role_blocks(role);
    uint64_t reached = 0;

    for (struct item *item = shmheap_arena_root(arena), *next; item; item = next, reached++) {
        next = next_of(role, item);
        REQUIRE_EQ(shmheap_arena_free(arena, item), 0);
    }
    REQUIRE_EQ(reached, held);
    arena_role_discard(role);
}

#define LIST_SCENARIO(name, planner, victim, other)                                                \
    SCENARIO(name, .arrange = make_list, .prepare = (planner), .meet = note_second,                \
             .operate = (victim), .rival = (other), .resume = victim_frees,                        \
             .verify = require_reachable_is_held, .watches_blocks = true)

LIST_SCENARIO(linking_the_root_while_another_does, plan_insert_at_root, victim_links, push_at_root)
LIST_SCENARIO(linking_the_root_while_another_resets, plan_insert_at_root, victim_links,
              rival_resets)
LIST_SCENARIO(linking_while_another_links, plan_insert, victim_links, push_after_head)
LIST_SCENARIO(linking_while_another_unlinks, plan_insert, victim_links, rival_moves_second_to_front)
LIST_SCENARIO(linking_while_another_frees_the_slot, plan_insert, victim_links,
              rival_drops_head_once_changed)
LIST_SCENARIO(unlinking_the_root_while_another_resets, plan_at_root, victim_unlinks, rival_resets)
LIST_SCENARIO(unlinking_while_another_links, plan_remove, victim_unlinks, push_after_head)
LIST_SCENARIO(unlinking_while_another_unlinks, plan_remove, victim_unlinks,
              rival_moves_second_to_front)
LIST_SCENARIO(unlinking_while_another_frees_the_slot, plan_remove, victim_unlinks,
              rival_drops_head_once_changed)
LIST_SCENARIO(unlinking_while_another_gets_there_in_two_steps, plan_remove, victim_unlinks,
              rival_removes_second_in_two_steps)
LIST_SCENARIO(unlinking_while_another_reuses_the_slot, plan_remove, victim_unlinks,
              rival_reuses_head)
LIST_SCENARIO(unlinking_while_another_takes_over, plan_remove, victim_unlinks,
              rival_takes_over_with_plain_stores)
LIST_SCENARIO(replacing_while_another_links, plan_replace, victim_unlinks, push_after_head)
LIST_SCENARIO(replacing_while_another_unlinks, plan_replace, victim_unlinks,
              rival_moves_second_to_front)
