/* The heap as shmheapctl shows it. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#define CTL_PROGRAM TEST_BUILD_DIR "/client/ctl/shmheapctl"

/* Runs shmheapctl with the arguments, ended by NULL, and returns its exit status. If `output` is
 * not NULL it gets the standard output, to be freed. */
int ctl_run(const char *const arguments[], char **output);

/* What `shmheapctl COMMAND --json` prints, to be released with json_decref(). */
json_t *ctl_json(const char *command);

/* An integer field that must be there. */
uint64_t json_field(const json_t *object, const char *field);

/* One field of `shmheapctl stats --json`. */
uint64_t ctl_stat(const char *field);

void require_check_passes(void);

struct usage {
    uint64_t used_bytes;
    uint64_t used_blocks;
};

struct usage usage_read(void);

/* Requires that usage is `baseline` now, and that the check passes. */
void require_usage(struct usage baseline);

/* Waits until usage is `baseline`, then requires that the check passes. */
void wait_for_usage(struct usage baseline);

#define USAGE_EMPTY ((struct usage){0, 0})
