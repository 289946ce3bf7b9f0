/* Finding the mapping that holds an address of the current process. */
#pragma once

#include "client/ctl/trace/kernel.bpf.h"

enum {
    MAPLE_NODE_MASK = 255, /* the low bits of a node's address hold its type */
    MAPLE_TYPE_SHIFT = 3,
    MAPLE_TYPE_MASK = 15,
    MAPLE_PIVOTS_MAX = 15,
    MAPLE_HEIGHT_MAX = 8,
};

struct region {
    __u64 start, end;
    __u64 bias; /* from an address to its offset in the file */
    struct file *file;
    struct inode *inode;
    __u64 executable;
};

static long region_copy(struct task_struct *task, struct vm_area_struct *vma, struct region *region)
{
    region->start = BPF_CORE_READ(vma, vm_start);
    region->end = BPF_CORE_READ(vma, vm_end);
    region->bias = (BPF_CORE_READ(vma, vm_pgoff) << KERNEL_PAGE_SHIFT) - region->start;
    region->file = BPF_CORE_READ(vma, vm_file);
    region->inode = BPF_CORE_READ(vma, vm_file, f_inode);
    region->executable = BPF_CORE_READ(vma, vm_flags) & KERNEL_VM_EXEC;
    return 0;
}

static __always_inline bool region_has(const struct region *region, __u64 address)
{
    return address - region->start < region->end - region->start;
}

static __always_inline long region_ask(__u64 address, struct region *region)
{
    return bpf_find_vma(bpf_get_current_task_btf(), address, region_copy, region, 0);
}

static __always_inline __u64 kernel_word(__u64 address)
{
    __u64 word = 0;

    bpf_probe_read_kernel(&word, sizeof(word), (const void *)address);
    return word;
}

static __always_inline __u32 node_type(__u64 node)
{
    return node >> MAPLE_TYPE_SHIFT & MAPLE_TYPE_MASK;
}

/* A node is its parent, then pivots, then one more slot than pivots. Pivot i is the last address
 * of slot i, or 0 if that slot reaches to the node's own end. */
__noinline __u64 node_child(__u64 node, __u64 address)
{
    if (!bpf_core_type_exists(struct maple_range_64))
        return 0;

    __u64 pivots =
        (node & ~(__u64)MAPLE_NODE_MASK) + bpf_core_field_offset(struct maple_range_64, pivot);
    __u32 count = node_type(node) == bpf_core_enum_value(enum maple_type, maple_arange_64)
                      ? bpf_core_field_size(struct maple_arange_64, pivot) / 8
                      : bpf_core_field_size(struct maple_range_64, pivot) / 8;
    __u32 i = 0;

    for (; i < count && i < MAPLE_PIVOTS_MAX; i++) {
        __u64 pivot = kernel_word(pivots + 8 * i);

        if (pivot >= address || pivot == 0)
            break;
    }
    return kernel_word(pivots + 8 * (count + i));
}

/* Reads the tree of mappings (Linux 6.1 and later) without its lock. The tree may change meanwhile,
 * so a mapping counts only if it is this process's and holds the address. */
static __always_inline int region_search(__u64 address, struct region *region)
{
    struct task_struct *task = (struct task_struct *)bpf_get_current_task();
    struct mm_struct *mm = BPF_CORE_READ(task, mm);

    if (!bpf_core_field_exists(mm->mm_mt))
        return -EBUSY;

    __u64 node = (__u64)BPF_CORE_READ(mm, mm_mt.ma_root);

    for (int height = 0; height < MAPLE_HEIGHT_MAX; height++) {
        bool leaf = node_type(node) == bpf_core_enum_value(enum maple_type, maple_leaf_64);

        node = node_child(node, address);
        if (leaf)
            break;
    }

    struct vm_area_struct *vma = (struct vm_area_struct *)node;

    if (!vma)
        return -ENOENT;
    region_copy(task, vma, region);
    return BPF_CORE_READ(vma, vm_mm) == mm && region_has(region, address) ? 0 : -EBUSY;
}

/* 0, -ENOENT, or -EBUSY if it cannot be told. bpf_find_vma() refuses while another thread is
 * changing the mappings, and after its first use in an event that has interrupts off, as a page
 * fault's does. Not static, so that it is verified only once. */
__noinline int region_find(__u64 address, struct region *found)
{
    struct region region = {};
    int status = region_ask(address, &region);

    if (status == -EBUSY)
        status = region_search(address, &region);
    if (status == 0 && found)
        *found = region;
    return status;
}
