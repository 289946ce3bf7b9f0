/* The one rule by which the daemon, the library and the CLI find the socket. */
#pragma once

#include <stdbool.h>
#include <sys/un.h>

#define SOCKET_PATH_SYSTEM "/run/shmheap/socket"

/* Fills `address` with the first that applies:
 *
 *   1. `given`, unless it is NULL or empty;
 *   2. $SHMHEAP_SOCKET, unless it is unset or empty;
 *   3. the user's socket: $XDG_RUNTIME_DIR/shmheap/socket or, where the user has no such
 *      directory, /tmp/shmheap-UID/socket;
 *   4. SOCKET_PATH_SYSTEM.
 *
 * The user's socket counts only in a directory that the user owns and nobody else can enter. A
 * `listening` caller always gets it, and the directory is made if absent; a connecting caller gets
 * it if it exists.
 *
 * Returns 0, -ENAMETOOLONG, or when listening -EPERM (the directory is not private) or an error of
 * mkdir(). On failure `address` holds as much of the path as fits, for the message. */
int socket_path_find(const char *given, bool listening, struct sockaddr_un *address);

/* Removes the directory that socket_path_find() made for `address`, if it made one and it is
 * empty. */
void socket_path_tidy(const struct sockaddr_un *address);
