#include "client/ctl/trace/symbols.h"

#include <dwarf.h>
#include <fcntl.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/ctl/output.h"

static const Dwfl_Callbacks callbacks = {
    .find_elf = dwfl_build_id_find_elf,
    .find_debuginfo = dwfl_standard_find_debuginfo,
    .section_address = dwfl_offline_section_address,
};

/* Each image has a session of its own, in which it lies where it was linked. */
static Dwfl_Module *module_of(struct image *image)
{
    if (image->dwfl)
        return image->module;
    /* A report made as root should neither wait for the network nor tell it what runs here. */
    unsetenv("DEBUGINFOD_URLS");
    image->dwfl = dwfl_begin(&callbacks);

    int fd = image->dwfl ? fcntl(image->fd, F_DUPFD_CLOEXEC, 0) : -1;
    if (fd < 0)
        return NULL;
    image->module = dwfl_report_elf(image->dwfl, image->path, image->path, fd, 0, true);
    if (!image->module)
        close(fd);
    dwfl_report_end(image->dwfl, NULL, NULL);
    return image->module;
}

static uint64_t address_of(Elf *elf, uint32_t offset)
{
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(elf, i, &segment); i++) {
        if (segment.p_type == PT_LOAD && offset - segment.p_offset < segment.p_filesz)
            return offset - segment.p_offset + segment.p_vaddr;
    }
    return offset;
}

/* clang writes no .debug_aranges, without which libdw finds no unit. */
static Dwarf_Die *unit_find(Dwfl_Module *module, uint64_t address, Dwarf_Addr *bias)
{
    Dwarf_Die *unit = dwfl_module_addrdie(module, address, bias);
    if (unit && dwarf_haspc(unit, address - *bias) > 0)
        return unit;
    for (unit = NULL; (unit = dwfl_module_nextcu(module, unit, bias));) {
        if (dwarf_haspc(unit, address - *bias) > 0)
            break;
    }
    return unit;
}

static Dwarf_Word attribute_number(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word number = 0;
    return dwarf_formudata(dwarf_attr(die, name, &attribute), &number) == 0 ? number : 0;
}

/* Moves a place to where an inlined function was called. */
static void place_leave(struct place *place, Dwarf_Die *unit, Dwarf_Die *inlined)
{
    Dwarf_Files *files;
    place->line = (int)attribute_number(inlined, DW_AT_call_line);
    place->file = dwarf_getsrcfiles(unit, &files, NULL) == 0
                      ? dwarf_filesrc(files, attribute_number(inlined, DW_AT_call_file), NULL, NULL)
                      : NULL;
}

/* Finds the scopes that hold an address, outermost first: a function, and those inlined in it.
 * dwarf_getscopes() will not do, as it does not look inside a C++ namespace. */
static size_t functions_find(Dwarf_Die *parent, Dwarf_Addr address, int depth, Dwarf_Die *found,
                             size_t room)
{
    Dwarf_Die die;
    if (room == 0 || depth == 0 || dwarf_child(parent, &die) != 0)
        return 0;
    do {
        int tag = dwarf_tag(&die);
        bool inside = dwarf_haspc(&die, address) > 0;

        if (inside && (tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine)) {
            *found = die;
            return 1 + functions_find(&die, address, depth - 1, found + 1, room - 1);
        }

        size_t count = inside || tag == DW_TAG_namespace
                           ? functions_find(&die, address, depth - 1, found, room)
                           : 0;
        if (count > 0)
            return count;
    } while (dwarf_siblingof(&die, &die) == 0);
    return 0;
}

size_t symbols_at(struct image *image, uint64_t address, struct place places[PLACES_MAX])
{
    enum {
        NESTING_MAX = 128
    };
    Dwfl_Module *module = image->elf ? module_of(image) : NULL;
    struct place *place = places;

    *place = (struct place){.image = image->path, .address = address};
    if (!module)
        return 1;
    place->function = dwfl_module_addrname(module, place->address);

    Dwarf_Addr bias;
    Dwarf_Die functions[PLACES_MAX], *unit = unit_find(module, place->address, &bias);
    if (!unit)
        return 1;

    Dwarf_Line *line = dwarf_getsrc_die(unit, place->address - bias);
    if (line && dwarf_lineno(line, &place->line) == 0)
        place->file = dwarf_linesrc(line, NULL, NULL);

    size_t count = functions_find(unit, place->address - bias, NESTING_MAX, functions, PLACES_MAX);
    while (count-- > 0) {
        const char *name = dwarf_diename(&functions[count]);
        if (count > 0) {
            place[1] = place[0];
            place_leave(&place[1], unit, &functions[count]);
        }
        if (name || count > 0)
            place->function = name;
        place += count > 0;
    }
    return (size_t)(place - places) + 1;
}

/* Stacks share most of their frames, and libdw searches the symbols one by one. */
struct answer {
    uint32_t offset, count;
    struct place places[];
};

static int answer_compare(const void *left, const void *right)
{
    const struct answer *a = left, *b = right;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

size_t symbols_resolve(const struct images *images, struct frame frame,
                       struct place places[PLACES_MAX])
{
    struct image *image = images_find(images, frame.image);
    if (!image) {
        *places = (struct place){.address = frame.offset};
        return 1;
    }

    struct answer **known =
        tfind(&(struct answer){.offset = frame.offset}, &image->answers, answer_compare);
    if (known) {
        memcpy(places, (*known)->places, (*known)->count * sizeof *places);
        return (*known)->count;
    }

    size_t count =
        symbols_at(image, image->elf ? address_of(image->elf, frame.offset) : frame.offset, places);
    struct answer *answer = need_memory(malloc(sizeof *answer + count * sizeof *places));

    *answer = (struct answer){frame.offset, (uint32_t)count};
    memcpy(answer->places, places, count * sizeof *places);
    need_memory(tsearch(answer, &image->answers, answer_compare));
    return count;
}

void symbols_forget(struct image *image)
{
    tdestroy(image->answers, free);
    dwfl_end(image->dwfl);
}
