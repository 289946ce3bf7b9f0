/* The few kernel types that the programs read. libbpf finds the real offsets in the running
 * kernel's BTF, so the build needs no kernel headers or vmlinux.h. */
#pragma once

#include <linux/bpf.h>
#include <linux/bpf_perf_event.h>
#include <linux/errno.h>
#include <stdbool.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

#define KERNEL_TYPE __attribute__((preserve_access_index))

enum {
    KERNEL_PAGE_SHIFT = 12,
    KERNEL_VM_EXEC = 4,
};

struct inode {
    unsigned long i_ino;
} KERNEL_TYPE;

struct qstr {
    const unsigned char *name;
} KERNEL_TYPE;

struct dentry {
    struct dentry *d_parent;
    struct qstr d_name;
} KERNEL_TYPE;

struct vfsmount {
    struct dentry *mnt_root;
} KERNEL_TYPE;

struct mount {
    struct mount *mnt_parent;
    struct dentry *mnt_mountpoint;
    struct vfsmount mnt;
} KERNEL_TYPE;

struct path {
    struct vfsmount *mnt;
    struct dentry *dentry;
} KERNEL_TYPE;

struct file {
    struct path f_path;
    struct inode *f_inode;
} KERNEL_TYPE;

enum maple_type {
    maple_leaf_64 = 1,
    maple_arange_64 = 3,
};

struct maple_range_64 {
    unsigned long pivot[1];
} KERNEL_TYPE;

struct maple_arange_64 {
    unsigned long pivot[1];
} KERNEL_TYPE;

struct maple_tree {
    void *ma_root;
} KERNEL_TYPE;

struct mm_struct {
    struct maple_tree mm_mt;
} KERNEL_TYPE;

struct vm_area_struct {
    unsigned long vm_start, vm_end, vm_flags, vm_pgoff;
    struct file *vm_file;
    struct mm_struct *vm_mm;
} KERNEL_TYPE;

struct upid {
    int nr;
} KERNEL_TYPE;

struct pid {
    unsigned int level;
    struct upid numbers[1];
} KERNEL_TYPE;

struct task_struct {
    struct task_struct *group_leader;
    struct pid *thread_pid;
    struct mm_struct *mm;
    unsigned long min_flt, maj_flt;
    char comm[16];
} KERNEL_TYPE;

/* A hash table whose memory grows with its use. */
#define HASH_MAP(name, key_type, value_type, limit)                                                \
    struct {                                                                                       \
        __uint(type, BPF_MAP_TYPE_HASH);                                                           \
        __uint(map_flags, BPF_F_NO_PREALLOC);                                                      \
        __uint(max_entries, limit);                                                                \
        __type(key, key_type);                                                                     \
        __type(value, value_type);                                                                 \
    } name SEC(".maps")

/* The entry of a key, made from `fresh` if there is none. NULL if the map is full. */
static __always_inline void *map_ensure(void *map, const void *key, const void *fresh)
{
    void *value = bpf_map_lookup_elem(map, key);

    if (value)
        return value;
    bpf_map_update_elem(map, key, fresh, BPF_NOEXIST);
    return bpf_map_lookup_elem(map, key);
}
