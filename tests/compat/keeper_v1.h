/* Version 1 of what one daemon leaves for the next, written out so that it cannot drift. */
#pragma once

#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/message.h"
#include "tests/harness/test.h"

struct kept_v1 {
    uint32_t version, verb;
    char name[96];
};

/* Connects to the keeper of a daemon that was killed. It first lists what it has. */
static inline int keeper_dial(void)
{
    struct sockaddr_un address = {AF_UNIX, "socket.keeper"};
    int keeper = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);

    REQUIRE(connect(keeper, (struct sockaddr *)&address, sizeof address) == 0);
    return keeper;
}

/* Takes `fd`. */
static inline void keeper_give_fd(int keeper, const char *name, int fd)
{
    struct kept_v1 message = {.version = 1, .verb = 1};

    memcpy(message.name, name, strlen(name) + 1);
    REQUIRE_EQ(message_send(keeper, &message, sizeof message, &fd, 1), sizeof message);
    close(fd);
}
