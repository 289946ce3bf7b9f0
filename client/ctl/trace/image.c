#include "client/ctl/trace/image.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/ctl/output.h"
#include "client/ctl/trace/loader.h"
#include "client/ctl/trace/rules.h"
#include "client/ctl/trace/symbols.h"

static const size_t rules_bytes = sizeof(struct rule) << TRACE_RULE_BITS;

/* The programs know a file by a mapping of it, so this asks them about one of its own. */
static uint32_t image_number(const struct images *images, int fd)
{
    void *page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE, fd, 0);
    if (page == MAP_FAILED)
        return 0;

    uint32_t number = loader_call(images->programs->progs.identify, (uintptr_t)page);
    munmap(page, 1);
    return number < TRACE_IMAGES ? number : 0;
}

static struct image *image_new(int fd)
{
    struct image *image = need_memory(calloc(1, sizeof *image));
    char path[PATH_MAX] = "";

    image->fd = fd;
    image->path = need_memory(
        strdup(readlink(descriptor_path(fd).text, path, sizeof path - 1) > 0 ? path : "?"));
    image->elf = elf_begin(fd, ELF_C_READ, NULL);
    if (elf_kind(image->elf) != ELF_K_ELF) {
        elf_end(image->elf);
        image->elf = NULL;
    }
    return image;
}

static void image_free(struct image *image)
{
    if (!image)
        return;
    symbols_forget(image);
    elf_end(image->elf);
    close(image->fd);
    free(image->path);
    free(image);
}

struct image *images_find(const struct images *images, uint32_t number)
{
    return number < TRACE_IMAGES ? images->by_number[number] : NULL;
}

struct image *images_add(struct images *images, int fd)
{
    if (fd < 0)
        return NULL;

    uint32_t number = image_number(images, fd);
    if (number == 0 || images->by_number[number]) {
        close(fd);
        return images->by_number[number];
    }

    struct image *image = images->by_number[number] = image_new(fd);
    if (images->rules && image->elf &&
        !rules_load(images, image->elf, &images->programs->bss->rule_ranges[number]))
        images->without_rules++;
    return image;
}

/* If the path now names another file, that one gets a number of its own, and no frame is misread.
 */
static int notice_take(void *context, void *data, size_t size)
{
    struct images *images = context;
    const struct image_notice *notice = data;
    char path[sizeof notice->parts + 1] = "", *end = path;

    (void)size;
    if (!images_find(images, notice->image))
        images_add(images, mapping_open((pid_t)notice->pid, notice->start, notice->end));
    if (images_find(images, notice->image))
        return 0;
    for (int i = TRACE_PATH_PARTS; i-- > 0;) {
        if (notice->parts[i][0])
            end += sprintf(end, "/%.*s", (int)sizeof notice->parts[i] - 1, notice->parts[i]);
    }
    images_add(images, regular_file_open(path));
    return 0;
}

void images_take_notices(struct images *images)
{
    ring_buffer__consume(images->notices);
}

bool images_open(struct images *images, struct programs *programs, bool for_stacks)
{
    elf_version(EV_CURRENT);
    images->programs = programs;
    images->by_number = need_memory(calloc(TRACE_IMAGES, sizeof(struct image *)));
    images->notices =
        ring_buffer__new(bpf_map__fd(programs->maps.notices), notice_take, images, NULL);

    void *rules = for_stacks ? mmap(NULL, rules_bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
                                    bpf_map__fd(programs->maps.rules), 0)
                             : NULL;
    images->rules = rules == MAP_FAILED ? NULL : rules;
    if (images->notices && rules != MAP_FAILED)
        return true;
    fail("cannot map the memory of the eBPF programs: %s", loader_explain(errno));
    return false;
}

void images_close(struct images *images)
{
    for (uint32_t i = 0; images->by_number && i < TRACE_IMAGES; i++)
        image_free(images->by_number[i]);
    free(images->by_number);
    ring_buffer__free(images->notices);
    if (images->rules)
        munmap(images->rules, rules_bytes);
}
