/* The handler that turns a fault on a protected page into a report. */
#pragma once

/* Installs it, once. Faults that are not debug mode's go to the handler that was there before. */
void fault_init(void);
