/* An administrator who runs shmheapctl beside the clients, and restores each snapshot. */
#pragma once

/* Runs until the board says that chores end. */
void chores_run(void *unused);
