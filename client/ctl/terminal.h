/* What standard output can show. */
#pragma once

#include <stdbool.h>

struct terminal_size {
    unsigned columns, rows;
};

/* 80 by 24 unless it is a terminal. */
struct terminal_size terminal_size(void);

/* Whether it is a terminal that takes escape sequences. */
bool terminal_is_capable(void);

/* The same, and NO_COLOR does not forbid colour. */
bool terminal_has_colour(void);
