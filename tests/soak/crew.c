#include "tests/soak/crew.h"

#include <signal.h>
#include <sys/wait.h>

#include "tests/soak/client.h"

enum {
    STOP_ONE_IN = 8
};

static void member_mark(struct crew *crew, size_t index)
{
    for (size_t thread = 0; thread < THREADS; thread++)
        crew->members[index].steps[thread] = atomic_load(&board->berths[index].steps[thread]);
}

static bool member_has_stepped(const struct crew *crew, size_t index)
{
    for (size_t thread = 0; thread < THREADS; thread++)
        if (crew->members[index].steps[thread] == atomic_load(&board->berths[index].steps[thread]))
            return false;
    return true;
}

static void member_start(struct crew *crew, size_t index)
{
    crew->members[index] = (struct member){.is_new = true};
    member_mark(crew, index);
    atomic_store(&board->berths[index].has_begun, false);
    board->berths[index].seed = random_next(&crew->random);
    crew->members[index].pid = child_start(client_run, &board->berths[index]);
}

static void member_kill(struct crew *crew, struct member *member)
{
    child_signal(member->pid, SIGKILL);
    member->state = MEMBER_KILLED;
    crew->kills++;
}

static bool member_reap(struct member *member, int options)
{
    int status;
    pid_t reaped = waitpid(member->pid, &status, options);

    REQUIRE(reaped >= 0);
    if (reaped == 0)
        return false;
    member->pid = 0;
    test_poll_children();
    if (member->state != MEMBER_KILLED || !WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL)
        FAIL("client %d ended by itself, with wait status %#x", reaped, status);
    return true;
}

static void lap_begin(struct crew *crew)
{
    for (size_t i = 0; i < CLIENTS; i++) {
        struct member *member = &crew->members[i];

        member->is_new = false;
        member_mark(crew, i);
        if (member->state == MEMBER_STOPPED) {
            child_continue(member->pid);
            member->state = MEMBER_RUNNING;
        } else if (member->state == MEMBER_RUNNING && atomic_load(&board->berths[i].has_begun) &&
                   !random_below(&crew->random, STOP_ONE_IN)) {
            child_signal(member->pid, SIGSTOP);
            member->state = MEMBER_STOPPED;
            crew->stops++;
        }
    }
    crew->lap_began_ns = test_now_ns();
}

void crew_start(struct crew *crew)
{
    for (size_t i = 0; i < CLIENTS; i++)
        member_start(crew, i);
    lap_begin(crew);
}

void crew_tend(struct crew *crew)
{
    uint64_t lap_ns = test_now_ns() - crew->lap_began_ns;
    pid_t laggard = 0;

    for (size_t i = 0; i < CLIENTS; i++) {
        struct member *member = &crew->members[i];

        if (member_reap(member, WNOHANG))
            member_start(crew, i);
        if (member->state == MEMBER_RUNNING && !member->is_new && !member_has_stepped(crew, i))
            laggard = member->pid;
    }
    if (laggard && lap_ns / 1000000000 >= TEST_PATIENCE_S)
        FAIL("client %d hangs: a thread has made no step for %d s", laggard, TEST_PATIENCE_S);
    if (laggard)
        return;
    if (lap_ns > crew->longest_lap_ns)
        crew->longest_lap_ns = lap_ns;
    crew->laps++;
    lap_begin(crew);
}

void crew_kill_one(struct crew *crew)
{
    size_t first = random_below(&crew->random, CLIENTS);

    for (size_t i = 0; i < CLIENTS; i++) {
        size_t index = (first + i) % CLIENTS;
        struct member *member = &crew->members[index];

        if (member->state == MEMBER_RUNNING &&
            (member->is_new || member_has_stepped(crew, index))) {
            member_kill(crew, member);
            return;
        }
    }
}

void crew_end(struct crew *crew)
{
    for (size_t i = 0; i < CLIENTS; i++)
        if (crew->members[i].state != MEMBER_KILLED)
            member_kill(crew, &crew->members[i]);
    for (size_t i = 0; i < CLIENTS; i++)
        member_reap(&crew->members[i], 0);
}
