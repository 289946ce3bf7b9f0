/* Reading the configuration's INI text. A failure names the file and the line. */
#pragma once

#include "daemon/config.h"

bool config_read_file(struct config *config, const char *path, struct failure *failure);

/* Reads from `fd`'s current position to its end; `label` stands for it in messages. */
bool config_read_fd(struct config *config, int fd, const char *label, struct failure *failure);
