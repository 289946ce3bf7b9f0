#include "client/ctl/trace/loader.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "client/ctl/output.h"

_Static_assert((int)TRACE_CLASSES == (int)CLASS_MAX, "the programs have room for every class");

static char warning[256];
static bool warned;

__attribute__((format(printf, 2, 0))) static int warning_keep(enum libbpf_print_level level,
                                                              const char *format, va_list arguments)
{
    if (getenv("SHMHEAP_BPF_LOG"))
        return vfprintf(stderr, format, arguments);
    if (level == LIBBPF_WARN && !warned) {
        (void)vsnprintf(warning, sizeof warning, format, arguments);
        warning[strcspn(warning, "\n")] = '\0';
        warned = true;
    }
    return 0;
}

const char *loader_explain(int error)
{
    const char *text = warned ? warning : strerror(error);
    warned = false;
    return text;
}

static bool has_capability(int capability)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    return syscall(SYS_capget, &header, sets) == 0 &&
           (sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability));
}

/* What stands in the way, or NULL. */
static const char *obstacle_find(enum trace_kind kind)
{
    if (!has_capability(CAP_SYS_ADMIN))
        return "this process lacks CAP_SYS_ADMIN; run it as root";
    if (access("/sys/kernel/btf/vmlinux", R_OK) != 0)
        return "there is no /sys/kernel/btf/vmlinux; the kernel needs CONFIG_DEBUG_INFO_BTF";
    if (kind != TRACE_FAULTS && access("/sys/bus/event_source/devices/uprobe", R_OK) != 0)
        return "there is no /sys/bus/event_source/devices/uprobe; the kernel needs "
               "CONFIG_UPROBE_EVENTS";

    int map = bpf_map_create(BPF_MAP_TYPE_HASH, NULL, sizeof(int), sizeof(int), 1, NULL);
    if (map == -ENOSYS)
        return "there is no bpf() system call; the kernel needs CONFIG_BPF_SYSCALL";
    if (map == -EPERM)
        return "bpf() is not permitted; it needs CAP_SYS_ADMIN outside any user namespace, and a "
               "seccomp filter that allows it";
    close(map);
    if (libbpf_probe_bpf_prog_type(BPF_PROG_TYPE_PERF_EVENT, NULL) == 0)
        return "eBPF programs cannot take events; the kernel needs CONFIG_BPF_EVENTS";
    if (libbpf_probe_bpf_helper(BPF_PROG_TYPE_PERF_EVENT, BPF_FUNC_find_vma, NULL) == 0)
        return "the kernel lacks bpf_find_vma(), which came with Linux 5.17";
    return NULL;
}

bool loader_check(enum trace_kind kind)
{
    libbpf_set_print(warning_keep);

    const char *obstacle = obstacle_find(kind);
    if (obstacle)
        fail("cannot trace: %s%s", obstacle, kind == TRACE_SIZE_RECORD ? SIZES_ADVICE : "");
    return !obstacle;
}

uint32_t loader_call(const struct bpf_program *program, uintptr_t address)
{
    uint64_t argument = address;
    LIBBPF_OPTS(bpf_test_run_opts, run, .ctx_in = &argument, .ctx_size_in = sizeof argument);
    return bpf_prog_test_run_opts(bpf_program__fd(program), &run) == 0 ? run.retval : 0;
}

static void programs_configure(struct programs *programs, const struct tracer *tracer)
{
    const struct space *blocks = &tracer->heap.spaces[SPACE_BLOCKS];
    bool faults = tracer->kind == TRACE_FAULTS, sizes = tracer->kind == TRACE_SIZE_RECORD;

    programs->rodata->heap_id = tracer->heap.id;
    programs->rodata->blocks_offset = heap_blocks_offset(&tracer->heap);
    programs->rodata->heap_page_size = HEAP_PAGE_SIZE;
    programs->rodata->only_pid = (uint32_t)tracer->request->pid;
    programs->rodata->for_sizes = sizes;
    for (uint32_t i = 0; i < blocks->class_count; i++)
        programs->rodata->class_sizes[i] = blocks->classes[i].size;

    bpf_program__set_autoload(programs->progs.on_alloc, !faults);
    bpf_program__set_autoload(programs->progs.on_free, !faults);
    bpf_program__set_autoload(programs->progs.on_move, !faults);
    bpf_program__set_autoload(programs->progs.on_fault, faults);
    if (!faults)
        bpf_map__set_max_entries(programs->maps.blocks, tracer->request->max_blocks);
    if (sizes)
        bpf_map__set_max_entries(programs->maps.rules, 1);
}

bool loader_load(struct tracer *tracer)
{
    loader_explain(0);
    tracer->programs = programs__open();
    if (tracer->programs)
        programs_configure(tracer->programs, tracer);
    if (!tracer->programs || programs__load(tracer->programs) != 0 ||
        !loader_call(tracer->programs->progs.introduce, tracer->segment.start)) {
        fail("cannot load the eBPF programs: %s; SHMHEAP_BPF_LOG=1 shows more",
             loader_explain(errno));
        return false;
    }
    return true;
}
