/* top on a whole terminal, through ncurses. */
#pragma once

#include "client/ctl/top.h"

/* False if the terminal's type is unknown. */
bool top_screen_open(void);
void top_screen_close(void);

void top_screen_draw(struct top_view *view, const struct trend *trend);

/* Acts on the keys that have been pressed, without waiting. False if one of them means quit. */
bool top_screen_take_keys(struct top_view *view);
