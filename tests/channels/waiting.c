#include <fcntl.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/channels/support.h"

TEST(every_way_of_waiting_lasts_its_timeout)
{
    daemon_start("16M");
    for (unsigned wait = 0; wait <= SHMHEAP_WAIT_POLL; wait++) {
        struct end end = end_open(CHANNEL_OPTS(.wait = wait));
        uint64_t began = test_now_ns();

        REQUIRE_REFUSED(shmheap_recv(end.channel, NULL, 20), ETIMEDOUT);
        REQUIRE_GE(test_now_ns() - began, 20 * 1000 * 1000);
        end_close(end);
    }
}

static void receive_one(void *end)
{
    REQUIRE_EQ(number_recv(*(struct end *)end), 1);
}

static void send_one(void *end)
{
    number_send(*(struct end *)end, 1);
}

static pid_t start_asleep(void (*body)(void *end), struct end *end)
{
    pid_t child = child_start(body, end);

    WAIT_FOR(sleeps_on_futex(child));
    return child;
}

TEST(a_send_wakes_a_receiver_and_a_receive_wakes_a_sender)
{
    struct end end = end_start(CHANNEL_OPTS(.capacity = 1));
    pid_t receiver = start_asleep(receive_one, &end);

    send_one(&end);
    child_join(receiver);
    send_one(&end);

    pid_t sender = start_asleep(send_one, &end);

    receive_one(&end);
    child_join(sender);
    receive_one(&end);
    end_finish(end);
}

TEST(a_stopped_receiver_does_not_use_up_the_wake_up)
{
    struct end end = end_start(NULL);
    pid_t stopped = start_asleep(receive_one, &end);
    pid_t running = start_asleep(receive_one, &end);

    child_stop(stopped);
    send_one(&end);
    child_join(running);
    child_kill(stopped);
    end_finish(end);
}

static void expect_removal(void *end)
{
    REQUIRE_REFUSED(shmheap_recv(((struct end *)end)->channel, NULL, -1), EPIPE);
}

TEST(removal_by_the_daemon_wakes_sleepers_and_pollers)
{
    struct end end = end_start(NULL);
    int fd = shmheap_channel_recv_fd(end.channel);
    pid_t receiver = start_asleep(expect_removal, &end);

    REQUIRE_REFUSED(shmheap_recv(end.channel, NULL, 0), EAGAIN);
    REQUIRE_EQ(ctl_run((const char *[]){"channels", "--remove", "test", NULL}, NULL), 0);
    REQUIRE(is_readable(fd, 0));
    child_join(receiver);
    end_finish(end);
}

/* Strict seccomp kills the process at any system call but read, write and exit. */
static void transfer_without_system_calls(void *context)
{
    struct end end = *(struct end *)context;
    uint64_t number;

    REQUIRE(!number_try(end, 1, &number)); /* it has slept once, and the first send wakes it */
    for (int i = 0; i < 5000; i++) {
        if (i == 1)
            REQUIRE_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT), 0);
        send_one(&end);
        receive_one(&end);
    }
    syscall(SYS_exit, 0);
}

TEST(sending_and_receiving_make_no_system_call_while_nobody_sleeps)
{
    struct end end = end_start(NULL);

    if (prctl(PR_GET_SECCOMP) != 0)
        atf_tc_skip("strict seccomp is missing, or this process has a filter already");
    child_run(transfer_without_system_calls, &end);
    end_finish(end);
}

static atomic_uint *signals_handled;

static void count_signal(int number)
{
    (void)number;
    ++*signals_handled;
}

static void expect_interruption(void *end)
{
    REQUIRE_REFUSED(shmheap_recv(((struct end *)end)->channel, NULL, -1), EINTR);
}

TEST(a_signal_ends_a_wait_only_if_the_handle_is_interruptible)
{
    struct end plain = end_start(NULL);
    struct end interruptible = end_open(CHANNEL_OPTS(.flags = SHMHEAP_CHANNEL_INTERRUPTIBLE));

    signals_handled = shared_new(sizeof(*signals_handled));
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_signal, .sa_flags = SA_RESTART},
              NULL);

    pid_t patient = start_asleep(receive_one, &plain);
    pid_t impatient = start_asleep(expect_interruption, &interruptible);

    kill(patient, SIGUSR1);
    kill(impatient, SIGUSR1);
    child_join(impatient);
    WAIT_FOR(*signals_handled == 2 && sleeps_on_futex(patient));
    send_one(&plain);
    child_join(patient);
    end_close(interruptible);
    end_finish(plain);
}

static void connect_and_send_one(void *unused)
{
    struct end end = end_open(NULL);

    (void)unused;
    send_one(&end);
    end_close(end);
}

TEST(the_descriptor_is_readable_from_a_send_until_a_receive_finds_nothing)
{
    struct end end = end_start(NULL);
    int fd = shmheap_channel_recv_fd(end.channel);
    int loop = epoll_create1(EPOLL_CLOEXEC);
    struct epoll_event event = {.events = EPOLLIN | EPOLLET};

    REQUIRE_EQ(shmheap_channel_recv_fd(end.channel), fd);
    REQUIRE_EQ(epoll_ctl(loop, EPOLL_CTL_ADD, fd, &event), 0);
    for (int round = 0; round < 3; round++) {
        REQUIRE_REFUSED(shmheap_recv(end.channel, NULL, 0), EAGAIN);
        REQUIRE(!is_readable(fd, 0));
        child_run(connect_and_send_one, NULL);
        REQUIRE_EQ(epoll_wait(loop, &event, 1, 0), 1);
        send_one(&end);
        receive_one(&end);
        REQUIRE(is_readable(fd, 0));
        receive_one(&end);
    }
    end_finish(end);
}

TEST(the_senders_descriptor_tells_of_room)
{
    struct end end = end_start(CHANNEL_OPTS(.capacity = 1));
    int fd = shmheap_channel_send_fd(end.channel);
    uint64_t *block = number_new(end, 1);

    send_one(&end);
    REQUIRE_ERROR(shmheap_send(end.channel, block, 8, 0), EAGAIN);
    REQUIRE(!is_readable(fd, 0));
    receive_one(&end);
    REQUIRE(is_readable(fd, 0));
    REQUIRE_EQ(shmheap_send(end.channel, block, 8, 0), 0);
    end_close(end);
}

TEST(the_descriptor_works_without_the_daemon_and_under_the_next_one)
{
    struct end receiver = end_start(NULL);
    struct end sender = end_open(NULL);
    int fd = shmheap_channel_recv_fd(receiver.channel);

    daemon_kill();
    REQUIRE_REFUSED(shmheap_recv(receiver.channel, NULL, 0), EAGAIN);
    send_one(&sender);
    REQUIRE(is_readable(fd, 0));
    receive_one(&receiver);
    REQUIRE_REFUSED(shmheap_recv(receiver.channel, NULL, 0), EAGAIN);

    daemon_start("64M");
    REQUIRE(!is_readable(fd, 0));
    child_run(connect_and_send_one, NULL);
    REQUIRE(is_readable(fd, 0));
    receive_one(&receiver);
    end_close(sender);
    end_finish(receiver);
}

TEST(connections_share_their_doorbells_and_give_them_back)
{
    struct end ends[20];

    daemon_start("16M");

    size_t before = descriptor_count(getpid());

    ends[0] = end_open(NULL);

    size_t with_one = descriptor_count(getpid());

    for (size_t i = 1; i < COUNT_OF(ends); i++)
        ends[i] = end_open(NULL);
    REQUIRE_EQ(descriptor_count(getpid()), with_one + COUNT_OF(ends) - 1);
    REQUIRE_GE(shmheap_channel_recv_fd(ends[0].channel), 0);
    for (size_t i = 0; i < COUNT_OF(ends); i++)
        end_close(ends[i]);
    REQUIRE_EQ(descriptor_count(getpid()), before);
}

TEST(a_reader_is_not_given_the_doorbells)
{
    struct shmheap_connect_opts opts = {.size = sizeof(opts), .flags = SHMHEAP_CONNECT_READ_ONLY};

    daemon_start("16M");

    size_t before = descriptor_count(getpid());
    shmheap *writer = client_connect();
    size_t of_writer = descriptor_count(getpid()) - before;

    shmheap_close(writer);

    shmheap *reader = shmheap_connect(NULL, &opts);

    REQUIRE(reader);
    REQUIRE_EQ(descriptor_count(getpid()) - before, of_writer - 1);
    REQUIRE_REFUSED(shmheap_channel_open(reader, "test", NULL), EROFS);
    shmheap_close(reader);
}

static void *send_while_cancelled(void *end)
{
    end_stats(*(struct end *)end);
    pthread_cancel(pthread_self());
    send_one(end);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
    return end;
}

TEST(a_cancelled_thread_finishes_its_send_and_rings)
{
    struct end end = end_start(NULL);
    int fd = shmheap_channel_recv_fd(end.channel);

    REQUIRE_REFUSED(shmheap_recv(end.channel, NULL, 0), EAGAIN);
    REQUIRE(thread_join(thread_start(send_while_cancelled, &end)) == &end);
    REQUIRE(is_readable(fd, 0));
    receive_one(&end);
    end_finish(end);
}

static void replace_descriptors_and_send(void *context)
{
    struct end *end = context;
    int file = open("file", O_WRONLY | O_CREAT, 0600);

    end_stats(*end);
    for (int fd = STDERR_FILENO + 1; fd < 64; fd++)
        dup2(file, fd);
    send_one(end);
}

TEST(a_sender_that_closed_its_descriptors_writes_to_no_file_and_the_reaper_rings_for_it)
{
    struct end end = end_start(NULL);
    int fd = shmheap_channel_recv_fd(end.channel);
    struct stat file;

    REQUIRE_REFUSED(shmheap_recv(end.channel, NULL, 0), EAGAIN);
    child_run(replace_descriptors_and_send, &end);
    REQUIRE(stat("file", &file) == 0 && file.st_size == 0);
    REQUIRE(is_readable(fd, PATIENCE_MS));
    receive_one(&end);
    end_finish(end);
}
