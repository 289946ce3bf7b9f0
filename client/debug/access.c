#include "client/debug/access.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/debug/tools.h"

enum {
    RED_ZONE_BYTE = 0xfd,
    FREED_BYTE = 0xdd,
    SCRIBBLE_MAX = 16 << 20, /* filling makes memory resident */
    /* Each can cost the process two of the 65,530 mappings that Linux allows it by default. */
    SEALS_MAX = 16384,
};

static _Atomic uint32_t seals_in_process;

struct range {
    char *begin, *end;
};

/* The system's pages that lie wholly in a range. With none, an empty range at its end. */
static struct range whole_pages(char *begin, char *end)
{
    size_t page = (size_t)getpagesize();
    struct range pages = {begin + -(uintptr_t)begin % page, end - (uintptr_t)end % page};

    return pages.begin < pages.end ? pages : (struct range){end, end};
}

static bool protect(struct range pages, int protection)
{
    return pages.begin != pages.end &&
           mprotect(pages.begin, (size_t)(pages.end - pages.begin), protection) == 0;
}

/* Valgrind would go through the range byte by byte, and stops what the pages would stop. */
static bool protects_metadata(const struct debug *debug)
{
    return debug->settings.protect && !tools_in_valgrind();
}

void access_open_metadata(const struct debug *debug)
{
    if (protects_metadata(debug))
        protect(whole_pages(debug->metadata, debug->blocks), PROT_READ | PROT_WRITE);
}

/* The ledger is left out: the allocator does not rely on it, and mprotect() takes time for each
 * resident page. */
void access_close_metadata(const struct debug *debug)
{
    const struct object *ledger = &debug->ledger.object;
    char *gap = debug->session != 0 ? ledger->address : debug->blocks;

    if (protects_metadata(debug)) {
        protect(whole_pages(debug->metadata, gap), PROT_READ);
        protect(whole_pages(gap + ledger->size, debug->blocks), PROT_READ);
    }
}

void access_begin(struct debug *debug)
{
    tools_begin(debug);
}

void access_end(struct debug *debug)
{
    uint32_t pages =
        min32(atomic_load(&debug->space->header->high_water), debug->space->page_limit);

    if (!tools_in_valgrind())
        protect(whole_pages(debug->metadata, debug->end), PROT_READ | PROT_WRITE);
    atomic_fetch_sub(&seals_in_process, debug->seals);
    debug->seals = 0;
    tools_end(debug);
    tools_allow(debug->blocks, (size_t)page_bytes(pages));
}

static bool can_seal(void)
{
    return atomic_load(&seals_in_process) < SEALS_MAX && !tools_in_valgrind();
}

bool access_can_guard(const struct debug *debug)
{
    return debug->settings.guard && can_seal();
}

static struct range pages_from(const struct block *block, uint64_t from)
{
    char *address = block_address(block);

    return whole_pages(address + min64(from, block->size), address + block->size);
}

static void seal(struct debug *debug, const struct holding *holding, uint64_t from)
{
    if (can_seal() && protect(pages_from(&holding->block, from), PROT_NONE)) {
        holding->note->flags |= NOTE_SEALED;
        debug->seals++;
        atomic_fetch_add(&seals_in_process, 1);
    }
}

static void unseal(struct debug *debug, const struct holding *holding)
{
    if (holding->note->flags & NOTE_SEALED) {
        protect(pages_from(&holding->block, 0), PROT_READ | PROT_WRITE);
        holding->note->flags &= (uint8_t)~NOTE_SEALED;
        debug->seals--;
        atomic_fetch_sub(&seals_in_process, 1);
    }
}

/* `end` is a multiple of a word. */
__attribute__((no_sanitize_address)) static uint64_t
first_change(const struct block *block, uint64_t from, uint64_t end, unsigned char filler)
{
    typedef uint64_t __attribute__((may_alias)) word;
    const unsigned char *bytes = block_address(block);

    tools_look_away(true);
    while (from < end) {
        if (from % sizeof(word) == 0 && *(const word *)&bytes[from] == UINT64_MAX / 0xff * filler)
            from += sizeof(word);
        else if (bytes[from] == filler)
            from++;
        else
            break;
    }
    tools_look_away(false);
    return from < end ? from : UNTOUCHED;
}

void access_admit(struct debug *debug, const struct holding *holding, bool fresh)
{
    tools_admit(debug, block_address(&holding->block), (size_t)holding->note->size, fresh);
    holding->note->flags |= NOTE_WATCHED;
}

/* Where the bytes of the red zone end, and its guard pages begin. */
static uint64_t red_zone_end(const struct holding *holding)
{
    const struct block *block = &holding->block;

    if (!(holding->note->flags & NOTE_SEALED))
        return block->size;
    return (uint64_t)(pages_from(block, holding->note->size).begin - (char *)block_address(block));
}

void access_arm(struct debug *debug, const struct holding *holding)
{
    uint64_t size = holding->note->size;
    char *zone = (char *)block_address(&holding->block) + size;

    if (debug->settings.guard)
        seal(debug, holding, size);
    memset(zone, RED_ZONE_BYTE, (size_t)(red_zone_end(holding) - size));
    tools_forbid(zone, (size_t)(holding->block.size - size));
    holding->note->flags |= NOTE_ARMED;
}

uint64_t access_check_red_zone(const struct holding *holding)
{
    if (!(holding->note->flags & NOTE_ARMED))
        return UNTOUCHED;
    return first_change(&holding->block, holding->note->size, red_zone_end(holding), RED_ZONE_BYTE);
}

void access_share(const struct holding *holding)
{
    /* An ordinary client that asks for the usable size is told that the red zone is part of it. */
    holding->note->flags &= (uint8_t)~NOTE_ARMED;
    tools_allow(block_address(&holding->block), (size_t)holding->note->size);
}

void access_expose(struct debug *debug, const struct holding *holding)
{
    unseal(debug, holding);
    holding->note->flags &= (uint8_t)~NOTE_ARMED;
    tools_allow(block_address(&holding->block), (size_t)holding->block.size);
}

void access_dismiss(struct debug *debug, const struct holding *holding)
{
    if (holding->note->flags & NOTE_WATCHED)
        tools_dismiss(debug, block_address(&holding->block));
    holding->note->flags &= (uint8_t)~NOTE_WATCHED;
    access_expose(debug, holding);
}

void access_scribble(const struct block *block)
{
    memset(block_address(block), FREED_BYTE, (size_t)min64(block->size, SCRIBBLE_MAX));
}

void access_bury(struct debug *debug, const struct holding *holding)
{
    const struct block *block = &holding->block;

    memset(block_address(block), FREED_BYTE, (size_t)block->size);
    seal(debug, holding, 0);
    tools_forbid(block_address(block), (size_t)block->size);
}

uint64_t access_exhume(struct debug *debug, const struct holding *holding)
{
    access_expose(debug, holding);
    return first_change(&holding->block, 0, holding->block.size, FREED_BYTE);
}
