/* An IP address and a port, as the configuration writes them. */
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "daemon/setting.h"

/* All zero is none. */
union endpoint {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct endpoint_text {
    char text[INET6_ADDRSTRLEN + sizeof "[]:65535"];
};

/* "off", "PORT" for one of 127.0.0.1, "A.B.C.D:PORT" or "[IPV6]:PORT". */
extern const struct setting_type setting_endpoint;

struct endpoint_text endpoint_format(const union endpoint *endpoint);
