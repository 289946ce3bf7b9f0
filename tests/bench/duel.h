/* Compares two builds of the library that differ by less than the machine's speed does from one
 * moment to the next. Both workers run on one core, in turns of a millisecond, so each turn has a
 * neighbour that met the same conditions. */
#pragma once

/* Runs each workload that is wanted on the whole library and on the worker named
 * `rival`, and reports the median over the rounds of the median ratio of neighbouring turns. */
void duel_report(const char *rival, const char *label, double at_most);
