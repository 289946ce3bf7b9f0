/* A size record as an SVG chart. It holds figures alone, and no text of a user's. */
#pragma once

#include <stdio.h>

#include "client/ctl/size_record.h"

void size_chart_write(const struct size_record *record, FILE *svg);
