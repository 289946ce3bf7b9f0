#include "daemon/endpoint.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static bool port_parse(const char *text, in_port_t *port)
{
    char *end;
    unsigned long number = strtoul(text, &end, 10);
    *port = htons((uint16_t)number);
    return isdigit((unsigned char)*text) && !*end && number <= UINT16_MAX;
}

static bool address_parse(const char *text, union endpoint *endpoint)
{
    const char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
    char host[sizeof(struct endpoint_text)] = "127.0.0.1";
    size_t length = colon ? (size_t)(colon - text) : 0;

    if (length >= sizeof host)
        return false;
    if (colon)
        (void)snprintf(host, sizeof host, "%.*s", (int)length, text);
    if (length < 2 || host[0] != '[' || host[length - 1] != ']') {
        endpoint->v4.sin_family = AF_INET;
        return inet_pton(AF_INET, host, &endpoint->v4.sin_addr) == 1 &&
               port_parse(port, &endpoint->v4.sin_port);
    }
    host[length - 1] = '\0';
    endpoint->v6.sin6_family = AF_INET6;
    return inet_pton(AF_INET6, host + 1, &endpoint->v6.sin6_addr) == 1 &&
           port_parse(port, &endpoint->v6.sin6_port);
}

static bool endpoint_parse(const char *text, void *field, struct failure *failure)
{
    memset(field, 0, sizeof(union endpoint));
    return strcasecmp(text, "off") == 0 || strcasecmp(text, "no") == 0 ||
           address_parse(text, field) ||
           failure_set(failure, EINVAL,
                       "\"%.64s\" is not a port, or a numeric address and a port; write one such "
                       "as 9744, 192.0.2.1:9744 or [::1]:9744, or off",
                       text);
}

struct endpoint_text endpoint_format(const union endpoint *endpoint)
{
    struct endpoint_text result = {"off"};
    char host[INET6_ADDRSTRLEN];

    if (endpoint->any.sa_family == AF_INET)
        (void)snprintf(result.text, sizeof result.text, "%s:%u",
                       inet_ntop(AF_INET, &endpoint->v4.sin_addr, host, sizeof host),
                       ntohs(endpoint->v4.sin_port));
    else if (endpoint->any.sa_family == AF_INET6)
        (void)snprintf(result.text, sizeof result.text, "[%s]:%u",
                       inet_ntop(AF_INET6, &endpoint->v6.sin6_addr, host, sizeof host),
                       ntohs(endpoint->v6.sin6_port));
    return result;
}

static void endpoint_print(FILE *output, const char *key, const void *field)
{
    fprintf(output, "%s = %s\n", key, endpoint_format(field).text);
}

const struct setting_type setting_endpoint = {endpoint_parse, endpoint_print, false};
