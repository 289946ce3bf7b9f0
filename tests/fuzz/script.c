#include "tests/fuzz/script.h"

#include <stdlib.h>
#include <string.h>

#include "tests/fuzz/fuzz.h"

enum {
    PARTS_MAX = 32,
    PART_WORDS_MAX = 4096,
    WORD = sizeof(uint64_t),
};

static struct part {
    uint32_t count;
    uint32_t offsets[PART_WORDS_MAX];
} parts[PARTS_MAX];
static uint32_t part_count;

/* An element that is not all zero is in use, with every word of it. */
static void add_part(const struct heap *heap, const volatile void *begin, const volatile void *end,
                     size_t element_size)
{
    static const char zeros[sizeof(struct seat)];
    struct part *part = &parts[part_count];

    for (uint64_t at = heap_offset_of(heap, begin); at + element_size <= heap_offset_of(heap, end);
         at += element_size) {
        if (memcmp((const char *)heap->header + at, zeros, element_size) == 0)
            continue;
        for (size_t i = 0; i < element_size && part->count < PART_WORDS_MAX; i += WORD)
            part->offsets[part->count++] = (uint32_t)(at + i);
    }
    part_count += part->count != 0;
}

static void add_space(const struct heap *heap, const struct space *space, const void *end)
{
    add_part(heap, space->zones, space->pages, WORD);
    add_part(heap, space->pages, space->spills, WORD);
    add_part(heap, space->pages, space->spills, CACHE_LINE);
    add_part(heap, space->spills, space->slot_tiers[0], WORD);
    add_part(heap, space->slot_tiers[0], end, 2 * (size_t)WORD);
}

void script_survey(const struct heap *heap)
{
    const struct space *tables = &heap->spaces[SPACE_TABLES];
    const struct space *blocks = &heap->spaces[SPACE_BLOCKS];

    add_part(heap, heap->header, heap->clients, 2 * (size_t)WORD);
    add_part(heap, heap->clients, heap->seats, sizeof(struct client));
    add_part(heap, heap->seats, heap->buckets, sizeof(struct seat));
    add_part(heap, heap->buckets, heap->records, WORD);
    add_part(heap, heap->records, tables->zones, sizeof(struct record));
    add_part(heap, heap->records, tables->zones, WORD);
    add_space(heap, tables, (const void *)blocks->zones);
    add_space(heap, blocks, tables->data);
    add_part(heap, tables->data, blocks->data, CACHE_LINE);
    add_part(heap, tables->data, blocks->data, WORD);
}

void script_read(struct script *script, const uint8_t *data, size_t size)
{
    script->count = min64(size / sizeof(struct step), SCRIPT_STEPS_MAX);
    memcpy(script->steps, data, script->count * sizeof(struct step));
}

static uint64_t *word_at(void *segment, uint32_t place)
{
    const struct part *part = &parts[(uint8_t)place % part_count];

    return (uint64_t *)((char *)segment + part->offsets[(place >> 8) % part->count]);
}

bool step_edit(const struct step *step, void *segment)
{
    struct header *header = segment;
    uint64_t *word = word_at(segment, step->place);
    unsigned shift = step->shift % 64;
    uint64_t mask = UINT64_MAX >> (-step->width & 63) << shift;
    uint64_t value = *word;

    switch (step->verb % STEP_VERB_COUNT) {
    case STEP_ACT:
        return false;
    case STEP_SET:
        value = step->value << shift;
        break;
    case STEP_ADD:
        value += step->value << shift;
        break;
    case STEP_COPY:
        value = *word_at(segment, (uint32_t)step->value);
        break;
    default:
        header->checksum = heap_checksum(header->id, &header->shape);
    }
    *word = (*word & ~mask) | (value & mask);
    return true;
}

static uint64_t draw(unsigned *seed, uint64_t bound)
{
    return hash_mix((uint64_t)rand_r(seed), (uint64_t)rand_r(seed)) % bound;
}

static struct step step_invent(unsigned *seed)
{
    /* Where the fields of state.h and cell.h mostly lie, as a shift and a width. 0 is 64. */
    static const uint8_t fields[][2] = {{0, 0},  {0, 0},   {0, 32}, {32, 32}, {28, 4}, {60, 4},
                                        {0, 28}, {28, 36}, {8, 16}, {0, 8},   {36, 28}};
    const uint8_t *field = fields[draw(seed, sizeof(fields) / sizeof(*fields))];
    const uint64_t values[] = {
        0, 1, UINT64_MAX, draw(seed, 16), draw(seed, 256), draw(seed, UINT64_MAX)};
    struct step step = {
        .verb = (uint16_t)draw(seed, draw(seed, 8) == 0 ? STEP_VERB_COUNT : STEP_SIGN),
        .shift = field[0],
        .width = field[1],
        .place = (uint32_t)draw(seed, UINT32_MAX),
        .value = values[draw(seed, sizeof(values) / sizeof(*values))],
    };

    if (draw(seed, 4) == 0) {
        step.shift = (uint8_t)draw(seed, 64);
        step.width = (uint8_t)(1 + draw(seed, 4));
    }
    /* A word from the same part is the likeliest to pass for the real one. */
    if (step.verb == STEP_COPY)
        step.value = draw(seed, 1 << 24) << 8 | (uint8_t)(draw(seed, 2) ? step.place : *seed >> 16);
    return step;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed)
{
    struct script script;

    script_read(&script, data, size);

    size_t most = min64(room / sizeof(struct step), SCRIPT_STEPS_MAX);
    size_t at = draw(&seed, max64(script.count, 1));
    struct step *step = &script.steps[at];
    uint64_t choice = draw(&seed, 8);

    if (choice < 4 || script.count == 0) {
        if (script.count < most)
            memmove(step + 1, step, (script.count++ - at) * sizeof(*step));
        *step = step_invent(&seed);
        /* Fields that are only wrong together tend to be neighbours. */
        if (choice == 0 && at + 1 < script.count)
            step->place = step[1].place + (uint32_t)((draw(&seed, 9) - 4) << 8);
    } else if (choice == 4) {
        memmove(step, step + 1, (--script.count - at) * sizeof(*step));
    } else if (choice == 5) {
        step->place = (uint32_t)draw(&seed, 1 << 24) << 8 | (uint8_t)step->place;
    } else {
        LLVMFuzzerMutate((uint8_t *)&step->value, sizeof(step->value), sizeof(step->value));
    }
    size = min64(script.count, most) * sizeof(*step);
    memcpy(data, script.steps, size);
    return size;
}
