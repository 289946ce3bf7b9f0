# shellcheck shell=sh disable=SC2016
# Clients and daemons in namespaces of their own, as docs/containers.md describes them.

namespaces='--user --map-root-user --mount --pid --net --ipc --uts --fork --kill-child'

# shellcheck disable=SC2086
need_namespaces() {
    unshare $namespaces --mount-proc true || atf_skip "user namespaces are not allowed"
    mkdir host guest
    echo hello >text
}

# contained SCRIPT: becomes a container that has the socket's directory read-only, and no /dev/shm.
# shellcheck disable=SC2086
contained() {
    exec unshare $namespaces --mount-proc sh -ec 'mount -o bind,ro host guest
        mount -t tmpfs none host
        mount -t tmpfs -o ro none /dev/shm
        export SHMHEAP_SOCKET=guest/socket
        '"$1"
}

host_answers() {
    shmheapctl --socket host/socket stats >/dev/null 2>&1
}

# host_start [WRAPPER...]
host_start() {
    export SHMHEAP_SOCKET=host/socket
    "$@" shmheapd --size 4M >>daemon.log 2>&1 &
    daemon_pid=$!
    echo "$daemon_pid" >daemon.pid
    wait_for host_answers
}

test_case a_container_needs_only_the_directory_and_follows_a_restart
a_container_needs_only_the_directory_and_follows_a_restart_body() {
    need_namespaces
    mkfifo restarted
    host_start
    contained 'shmheapctl put greeting text; read -r _ <restarted; shmheapctl get greeting >got' &
    container=$!
    wait_for_stat names 1
    daemon_kill
    host_start
    echo >restarted
    wait "$container" || atf_fail "the container exited with status $?"
    atf_check cmp text got
    daemon_stop
}

test_case a_killed_container_is_reaped_by_a_daemon_that_cannot_see_its_pids
a_killed_container_is_reaped_by_a_daemon_that_cannot_see_its_pids_body() {
    need_namespaces
    # shellcheck disable=SC2086
    host_start unshare $namespaces --mount-proc
    head -c 1000000 /dev/zero >large
    atf_check -o ignore shmheapctl put large large
    contained 'shmheapctl get large | tail -f /dev/null' &
    container=$!
    wait_for sh -c 'shmheapctl clients --json | jq -e ".[0] | .pid == 0 and .used_blocks == 1"'
    atf_check shmheapctl rm large
    atf_check_equal "$(stats_field used_blocks)" 1
    kill -KILL "$container"
    wait_for_empty_heap
    kill -KILL "$daemon_pid"
}
