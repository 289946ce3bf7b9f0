/* What a handle has in place of a daemon. */
#pragma once

struct local;

/* Takes NULL. */
void local_free(struct local *local);
