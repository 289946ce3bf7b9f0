/* The programs of `shmheapctl trace`. They know a block by its offset, which is the same in every
 * process, so it does not matter who frees it. lib/usdt.h says why events come in order. */
#include "client/ctl/trace/unwind.bpf.h"

#define BPF_USDT_MAX_SPEC_CNT 4096
#include <bpf/usdt.bpf.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Set before loading. */
const volatile __u64 heap_id, blocks_offset, heap_page_size;
const volatile __u32 class_sizes[TRACE_CLASSES]; /* rising, then zeros */
const volatile __u32 only_pid;
const volatile bool for_sizes;

bool recording;
__u64 heap_inode;

HASH_MAP(blocks, __u64, struct traced_block, 1); /* the CLI sets its limit */
HASH_MAP(sizes, __u64, struct size_tally, TRACE_SIZES);
HASH_MAP(faults, struct fault_site, __u64, TRACE_STACKS);

/* The CLI runs these two itself, on an address in its own mapping of the heap or of an image. */

SEC("raw_tp")
int introduce(struct bpf_raw_tracepoint_args *call)
{
    struct task_struct *task = (struct task_struct *)bpf_get_current_task();
    struct region region = {};

    pid_level = BPF_CORE_READ(task, thread_pid, level);
    region_ask(call->args[0], &region);
    heap_inode = (__u64)region.inode;
    return heap_inode != 0;
}

SEC("raw_tp")
int identify(struct bpf_raw_tracepoint_args *call)
{
    struct region region = {};

    region_ask(call->args[0], &region);
    return image_of(&region, false);
}

/* As size_usual_block(). */
__noinline __u64 usual_block(__u64 size)
{
    for (int i = 0; i < TRACE_CLASSES && class_sizes[i] != 0; i++)
        if (class_sizes[i] >= size)
            return class_sizes[i];
    return (size + heap_page_size - 1) & -heap_page_size;
}

static struct size_tally *size_count(__u64 size, __u64 usable)
{
    struct size_tally *tally = map_ensure(&sizes, &size, &(struct size_tally){});
    __u64 usual = usual_block(size);

    if (!tally)
        return NULL;
    __sync_fetch_and_add(&tally->occupied_bytes, usable != 0 ? usable : usual);
    __sync_fetch_and_add(&tally->count, 1);
    if (usable != 0 && usable != usual)
        __sync_fetch_and_add(&tally->fallbacks, 1);
    return tally;
}

static void size_rise(struct size_tally *tally)
{
    __s64 live = __sync_fetch_and_add(&tally->live, 1) + 1;

    /* A try fails only if another CPU has raised the peak. */
    for (int tries = 0; tries < 8; tries++) {
        __s64 peak = *(volatile __s64 *)&tally->peak;

        if (peak >= live || __sync_bool_compare_and_swap(&tally->peak, peak, live))
            break;
    }
}

/* Stops following the block at an offset; false if there was none. */
static bool block_take(__u64 offset, struct traced_block *taken)
{
    const struct traced_block *block = bpf_map_lookup_elem(&blocks, &offset);

    if (!block)
        return false;
    *taken = *block;
    return bpf_map_delete_elem(&blocks, &offset) == 0;
}

static void block_ended(const struct traced_block *block)
{
    struct size_tally *tally = for_sizes ? bpf_map_lookup_elem(&sizes, &block->size) : NULL;

    if (tally)
        __sync_fetch_and_add(&tally->live, -1);
}

SEC("usdt")
int BPF_USDT(on_alloc, __u64 heap, __u64 address, __u64 size, __u64 usable, __u64 base)
{
    if (!recording || heap != heap_id)
        return 0;

    struct traced_block block = {.size = size, .pid = process_id()}, stale;
    struct size_tally *tally = NULL;
    __u64 offset = address - base;

    if (only_pid != 0 && block.pid != only_pid)
        return 0;
    COUNT(allocations);
    /* It was freed by code that had no probe attached yet. */
    if (block_take(offset, &stale))
        block_ended(&stale);
    if (!for_sizes) {
        block.stack = stack_record();
        block.born_ns = bpf_ktime_get_ns();
        process_note_name(block.pid);
    } else if (!(tally = size_count(size, usable))) {
        COUNT(dropped);
        return 0;
    }
    if (bpf_map_update_elem(&blocks, &offset, &block, BPF_ANY) != 0)
        COUNT(unfollowed);
    else if (tally)
        size_rise(tally);
    return 0;
}

SEC("usdt")
int BPF_USDT(on_free, __u64 heap, __u64 offset)
{
    struct traced_block block;

    if (!recording || heap != heap_id || !block_take(offset, &block))
        return 0;
    block_ended(&block);
    COUNT(frees);
    if (block.pid != process_id())
        COUNT(foreign_frees);
    return 0;
}

SEC("usdt")
int BPF_USDT(on_move, __u64 heap, __u64 from, __u64 to)
{
    struct traced_block block;

    if (!recording || heap != heap_id || !block_take(from, &block))
        return 0;
    if (bpf_map_update_elem(&blocks, &to, &block, BPF_NOEXIST) != 0) {
        block_ended(&block);
        COUNT(unfollowed);
    }
    return 0;
}

/* A thread can have two events: one that it inherited, and one that the CLI gave it. */
static bool fault_is_repeat(struct thread *thread, __u64 address)
{
    struct task_struct *task = bpf_get_current_task_btf();
    __u64 number = task->min_flt + task->maj_flt;
    bool repeat = thread->fault_number == number && thread->fault_address == address;

    thread->fault_number = number;
    thread->fault_address = address;
    return repeat;
}

SEC("perf_event")
int on_fault(struct bpf_perf_event_data *event)
{
    __u64 address = event->addr;
    struct region region = {};

    if (!recording)
        return 0;

    struct fault_site site = {.pid = process_id()};
    struct thread *thread = thread_self();

    if ((only_pid != 0 && site.pid != only_pid) || (thread && fault_is_repeat(thread, address)))
        return 0;
    if (region_find(address, &region) == -EBUSY)
        COUNT(dropped);
    if ((__u64)region.inode != heap_inode)
        return 0;
    site.in_metadata = address + region.bias < blocks_offset;
    site.stack = stack_record();
    process_note_name(site.pid);

    __u64 *count = map_ensure(&faults, &site, &(__u64){0});

    if (count)
        __sync_fetch_and_add(count, 1);
    else
        COUNT(dropped);
    return 0;
}
