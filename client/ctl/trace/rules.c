#include "client/ctl/trace/rules.h"

#include <dwarf.h>
#include <stdlib.h>

/* DWARF's numbers for the registers of x86-64. */
enum {
    REGISTER_BP = 6,
    REGISTER_SP = 7,
};

enum {
    WORD = 8,
    KEPT = 0, /* the register still has the caller's value */
    UNKNOWN = -1,
};

/* How many words below the CFA the caller's value of a register is saved; or KEPT, or UNKNOWN. */
static int64_t saved_words(Dwarf_Frame *frame, int number)
{
    Dwarf_Op room[3], *ops;
    size_t count;

    if (dwarf_frame_register(frame, number, room, &ops, &count) != 0)
        return UNKNOWN;
    if (count == 0)
        return KEPT;
    if (count != 2 || ops[0].atom != DW_OP_call_frame_cfa || ops[1].atom != DW_OP_plus_uconst)
        return UNKNOWN;

    int64_t offset = (int64_t)ops[1].number;
    return offset < 0 && offset % WORD == 0 ? offset / -WORD : UNKNOWN;
}

static struct rule rule_of(Dwarf_Frame *frame, int return_register)
{
    int64_t bp_words = saved_words(frame, REGISTER_BP);
    Dwarf_Op *cfa;
    size_t count;

    if (dwarf_frame_cfa(frame, &cfa, &count) != 0 || count != 1 || cfa->atom != DW_OP_bregx ||
        (cfa->number != REGISTER_SP && cfa->number != REGISTER_BP) || cfa->number2 % WORD != 0 ||
        cfa->number2 / WORD > UINT16_MAX || saved_words(frame, return_register) != 1 ||
        bp_words == UNKNOWN || bp_words > UINT8_MAX)
        return (struct rule){.kind = RULE_LAST};
    return (struct rule){.cfa_words = (uint16_t)(cfa->number2 / WORD),
                         .kind = cfa->number == REGISTER_SP ? RULE_SP : RULE_BP,
                         .bp_words = (uint8_t)bp_words};
}

/* The rule at an address. Moves the address to where the next may begin. */
static struct rule rule_next(Dwarf_CFI *cfi, Dwarf_Addr *address)
{
    struct rule rule = {.kind = RULE_NONE};
    Dwarf_Frame *frame;
    Dwarf_Addr end = 0;

    if (dwarf_cfi_addrframe(cfi, *address, &frame) == 0) {
        rule = rule_of(frame, dwarf_frame_info(frame, NULL, &end, NULL));
        free(frame);
    }
    *address = end > *address ? end : *address + 1;
    return rule;
}

static bool rules_agree(const struct rule *a, const struct rule *b)
{
    return a->kind == b->kind && a->cfa_words == b->cfa_words && a->bp_words == b->bp_words;
}

static bool segment_load(struct images *images, Dwarf_CFI *cfi, const GElf_Phdr *segment)
{
    uint32_t first = images->rule_count;

    for (Dwarf_Addr at = segment->p_vaddr; at - segment->p_vaddr < segment->p_filesz;) {
        uint64_t offset = at - segment->p_vaddr + segment->p_offset;
        struct rule rule = rule_next(cfi, &at);

        if (offset > UINT32_MAX)
            break;
        if (images->rule_count > first &&
            rules_agree(&images->rules[images->rule_count - 1], &rule))
            continue;
        if (images->rule_count == 1 << TRACE_RULE_BITS)
            return false;
        rule.offset = (uint32_t)offset;
        images->rules[images->rule_count++] = rule;
    }
    return true;
}

bool rules_load(struct images *images, Elf *elf, struct rule_range *range)
{
    Dwarf_CFI *cfi = dwarf_getcfi_elf(elf);
    uint32_t first = images->rule_count;
    GElf_Phdr segment;
    bool fits = true;

    for (int i = 0; cfi && fits && gelf_getphdr(elf, i, &segment); i++) {
        if (segment.p_type == PT_LOAD && (segment.p_flags & PF_X))
            fits = segment_load(images, cfi, &segment);
    }
    dwarf_cfi_end(cfi);
    if (!fits)
        images->rule_count = first;
    range->first = first;
    /* Release: a program that sees the count in rule_find() must see `first` and the rules. */
    __atomic_store_n(&range->count, images->rule_count - first, __ATOMIC_RELEASE);
    return fits;
}
