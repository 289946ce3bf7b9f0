/* The optional HTTP listener that serves /metrics. */
#pragma once

#include "common/failure.h"
#include "daemon/endpoint.h"

/* The FileDescriptorName= of a socket that systemd opens for it. */
#define EXPORTER_SOCKET_NAME "metrics"

struct server;

/* Starts, moves or stops server->exporter to suit the settings. A socket from systemd is used in
 * place of any that they ask for. On failure nothing has changed. */
bool exporter_configure(struct server *server, struct failure *failure);

/* Before the heaps go. */
void exporter_close(struct server *server);
