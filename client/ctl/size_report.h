/* The forms in which a size record is shown. */
#pragma once

#include "client/ctl/size_record.h"

void size_report_table(const struct size_record *record);
void size_report_csv(const struct size_record *record);
void size_report_json(const struct size_record *record);

/* The share of the occupied bytes that was not asked for, in percent. */
double size_row_waste(const struct size_row *row);
