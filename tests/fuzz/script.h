/* The input of a target that garbles a furnished heap: a list of steps, each of which edits one
 * word of the metadata or has the target act.
 *
 * Random bytes would seldom pass the header, and would mostly land in unused tables. So a step
 * picks a part of the format and then a word in use there, and can copy its value from another. */
#pragma once

#include "lib/heap.h"

enum step_verb {
    STEP_ACT,
    STEP_SET,
    STEP_ADD,
    STEP_COPY, /* `value` is the place to copy from */
    STEP_SIGN, /* makes the header's checksum fit its shape */
    STEP_VERB_COUNT,
};

enum {
    SCRIPT_STEPS_MAX = 32
};

/* Every field is taken modulo its range. */
struct step {
    uint16_t verb;
    uint8_t shift; /* these two choose the bits to edit */
    uint8_t width;
    uint32_t place; /* a part in its low byte, and a word of that part; or an action */
    uint64_t value;
};

struct script {
    struct step steps[SCRIPT_STEPS_MAX];
    size_t count;
};

/* Notes which words of the furnished heap are in use. */
void script_survey(const struct heap *heap);

void script_read(struct script *script, const uint8_t *data, size_t size);

/* Edits a copy of the surveyed segment. Returns false, having done nothing, for STEP_ACT. */
bool step_edit(const struct step *step, void *segment);
