/* Overviews of heaps, in Prometheus's text format. Families are known by their index. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#define METRICS_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

extern const size_t metrics_family_count;

void metrics_write_heading(FILE *output, size_t family);

/* Writes nothing for a figure that the overview lacks. It may be NULL. */
void metrics_write_series(FILE *output, size_t family, const json_t *overview);
