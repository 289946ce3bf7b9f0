# shellcheck shell=sh

test_case a_build_without_ebpf_says_so
a_build_without_ebpf_says_so_body() {
    for kind in leaks faults sizes; do
        atf_check -s exit:1 -e match:'built without eBPF' shmheapctl trace "$kind"
    done
}
