/* The current process: its pid, its name, and the images that it maps. */
#pragma once

#include "client/ctl/trace/maps.h"
#include "client/ctl/trace/region.bpf.h"

/* A uprobe's program can be preempted, so its scratch space is the thread's and not the CPU's. */
struct thread {
    struct stack stack;
    __u64 fault_number, fault_address;
};

/* Device numbers differ between stat() and a mapping on btrfs and overlayfs, so files are told
 * apart in the kernel alone. The CLI keeps each image open, which keeps its address from reuse. */
struct image_key {
    struct inode *inode;
    __u64 number;
};

struct {
    __uint(type, BPF_MAP_TYPE_TASK_STORAGE);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __type(key, int);
    __type(value, struct thread);
} threads SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 1 << 20);
} notices SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, TRACE_PROCESSES);
    __type(key, __u32);
    __type(value, struct process_name);
} names SEC(".maps");

HASH_MAP(images, struct image_key, __u32, TRACE_IMAGES);

__u32 image_count;
__u32 pid_level; /* of the CLI's pid namespace */

static struct thread *thread_self(void)
{
    return bpf_task_storage_get(&threads, bpf_get_current_task_btf(), NULL,
                                BPF_LOCAL_STORAGE_GET_F_CREATE);
}

/* As the CLI sees it; 0 for a process in an outer namespace. */
static __u32 process_id(void)
{
    struct task_struct *task = (struct task_struct *)bpf_get_current_task();
    struct pid *pid = BPF_CORE_READ(task, group_leader, thread_pid);
    struct upid *number = (void *)pid + bpf_core_field_offset(pid->numbers) +
                          (__u64)pid_level * bpf_core_type_size(struct upid);

    return pid_level <= BPF_CORE_READ(pid, level) ? BPF_CORE_READ(number, nr) : 0;
}

static void process_note_name(__u32 pid)
{
    struct task_struct *task = (struct task_struct *)bpf_get_current_task();
    struct process_name name = {};

    BPF_CORE_READ_STR_INTO(&name.text, task, group_leader, comm);

    struct process_name *noted = map_ensure(&names, &pid, &name);

    if (noted)
        *noted = name;
}

/* The process may be gone before the CLI can look at its mappings, so the path goes along. */
__noinline int image_announce(__u32 image, const struct region *region)
{
    if (!region)
        return 0;

    struct image_notice *notice = bpf_ringbuf_reserve(&notices, sizeof(*notice), 0);
    struct file *file = region->file;
    struct dentry *entry = BPF_CORE_READ(file, f_path.dentry);
    struct mount *mount =
        (void *)BPF_CORE_READ(file, f_path.mnt) - bpf_core_field_offset(struct mount, mnt);

    if (!notice)
        return 0;
    notice->image = image;
    notice->pid = process_id();
    notice->start = region->start;
    notice->end = region->end;
    /* The root mount is its own parent, so the walk idles once it is there. */
    for (int i = 0; i < TRACE_PATH_PARTS; i++) {
        if (entry == BPF_CORE_READ(mount, mnt.mnt_root)) {
            notice->parts[i][0] = '\0';
            entry = BPF_CORE_READ(mount, mnt_mountpoint);
            mount = BPF_CORE_READ(mount, mnt_parent);
        } else {
            bpf_probe_read_kernel_str(notice->parts[i], sizeof(notice->parts[i]),
                                      BPF_CORE_READ(entry, d_name.name));
            entry = BPF_CORE_READ(entry, d_parent);
        }
    }
    bpf_ringbuf_submit(notice, BPF_RB_NO_WAKEUP);
    return 0;
}

/* The number of a region's image, or 0. */
__noinline __u32 image_of(const struct region *region, bool announce)
{
    if (!region || !region->inode)
        return 0;

    struct inode *inode = region->inode;
    struct image_key key = {inode, BPF_CORE_READ(inode, i_ino)};
    __u32 *known = bpf_map_lookup_elem(&images, &key);

    if (known)
        return *known;
    if (image_count >= TRACE_IMAGES - 1)
        return 0;

    __u32 image = __sync_fetch_and_add(&image_count, 1) + 1;

    known = image < TRACE_IMAGES ? map_ensure(&images, &key, &image) : NULL;
    if (!known)
        return 0;
    if (announce && *known == image)
        image_announce(image, region);
    return *known;
}
