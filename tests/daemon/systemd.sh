# shellcheck shell=sh
# The units, under a real systemd that has namespaces and a cgroup of its own.

systemd_case() {
    test_case "$1"
    eval "$1_cleanup() { manager_stop; }"
}

# units_copy KIND DIRECTORY: the system or user units, made to run this build's daemon.
units_copy() {
    command -v systemd-analyze >/dev/null || atf_skip "systemd is not installed"
    mkdir -p "$2" bin
    cp "$TEST_BUILD_DIR/daemon/shmheapd" bin/
    cp "$TEST_SOURCE_DIR/systemd/$1/shmheapd.socket" "$2"
    sed "s|@BINDIR@|${3:-$PWD/bin}|" "$TEST_SOURCE_DIR/systemd/$1/shmheapd.service.in" \
        >"$2/shmheapd.service"
}

# Runs a command where it sees the private manager and no other.
inside() {
    nsenter --target "$manager_pid" --mount --pid --cgroup --wd="$PWD" env -u SHMHEAP_SOCKET \
        -u DBUS_SESSION_BUS_ADDRESS XDG_RUNTIME_DIR=/run/manager "$@"
}

manager_answers() {
    ! process_is_gone "$unshare_pid" || atf_fail "systemd exited: $(cat manager.log)"
    manager_pid=$(tr -d ' ' <"/proc/$unshare_pid/task/$unshare_pid/children")
    [ -n "$manager_pid" ] && [ -S "/proc/$manager_pid/root/run/manager/systemd/private" ] &&
        inside systemctl --user start shmheapd.socket 2>/dev/null
}

# manager_start KIND [SETTINGS]: a user manager that root runs can start the system units too.
manager_start() {
    unshare --mount --pid --cgroup --fork true || atf_skip "namespaces need CAP_SYS_ADMIN"
    hierarchy=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET)
    cgroup=$hierarchy$(sed -n 's/^0:://p' /proc/self/cgroup)/shmheap-test-$$
    { [ -n "$hierarchy" ] && mkdir "$cgroup"; } || atf_skip "there is no writable cgroup2 hierarchy"
    echo "$cgroup" >cgroup.path

    units_copy "$1" units /run/bin
    printf '[Unit]\n' | tee units/default.target units/basic.target >units/sockets.target
    mkdir units/shmheapd.service.d
    {
        printf '[Service]\n%b\nStandardError=inherit\n' "${2-}"
        printf 'StandardOutput=append:%s/daemon.log\n' "$PWD"
        [ "$1" = user ] || printf 'User=nobody\nRemoveIPC=no\n'
        # The sanitizers' runtime traces its own process and reads all of /proc.
        [ "$TEST_SANITIZE" = none ] || printf 'SystemCallFilter=\nProcSubset=all\n'
    } >units/shmheapd.service.d/test.conf

    cat >enter <<'EOF'
set -e
mount -t tmpfs -o mode=755 none /run
mount -t cgroup2 none /sys/fs/cgroup
mkdir -p /run/systemd/system /run/config/shmheap
mkdir -m 700 /run/manager
ln -s ../manager/systemd/inaccessible /run/systemd/inaccessible
cp -r bin /run/
export SYSTEMD_UNIT_PATH="$PWD/units" XDG_RUNTIME_DIR=/run/manager XDG_CONFIG_HOME=/run/config
HOME=/run/config /lib/systemd/systemd --user --log-target=console &
wait
EOF
    sh -c 'echo 0 >"$1/cgroup.procs" &&
        exec unshare --mount --pid --cgroup --fork --kill-child --mount-proc sh enter' \
        sh "$cgroup" >manager.log 2>&1 &
    unshare_pid=$!
    wait_for manager_answers
    # The system manager's notification socket is open to every user.
    inside chmod a+rwx /run/manager /run/manager/systemd /run/manager/systemd/notify
}

cgroup_remove() {
    find "$1" -depth -type d -exec rmdir {} + 2>/dev/null
}

# Kyua has killed the case's process group, and with it the pid namespace.
manager_stop() {
    [ -f cgroup.path ] || return 0
    cat manager.log daemon.log
    wait_for cgroup_remove "$(cat cgroup.path)"
}

service_property() {
    inside systemctl --user show --value --property "$1" shmheapd.service
}

restarted() {
    [ "$(service_property NRestarts)" -ge "$1" ] && [ "$(service_property SubState)" = running ]
}

# The first connection is what starts the daemon.
put_greeting() {
    wait_for inside shmheapctl heaps
    echo hello | inside shmheapctl put greeting || atf_fail "cannot put the greeting"
}

require_heap_is_kept() {
    atf_check_equal hello "$(inside shmheapctl get greeting)"
    atf_check_equal 1 "$(inside shmheapctl clients --json | jq 'map(select(.used_blocks == 1)) | length')"
}

holder_is_attached() {
    inside shmheapctl clients | grep -q '1 MiB'
}

# What survives what, with a client that stays attached throughout.
restart_kill_and_stop() {
    put_greeting
    atf_check_equal 'Serving 1 heap' "$(service_property StatusText)"
    head -c 1048576 /dev/zero | inside shmheapctl put large
    mkfifo pipe
    exec 3<>pipe
    inside shmheapctl get large >pipe &
    wait_for holder_is_attached

    inside systemctl --user restart shmheapd.service || atf_fail "the restart failed"
    require_heap_is_kept
    # This is what an upgrade of the Debian package does.
    inside systemctl --user daemon-reload
    inside systemctl --user try-restart shmheapd.service shmheapd.socket || atf_fail "the upgrade failed"
    require_heap_is_kept
    inside systemctl --user kill --signal=KILL shmheapd.service
    wait_for restarted 1
    require_heap_is_kept

    inside systemctl --user stop shmheapd.service
    atf_check_equal '[]' "$(inside shmheapctl ls --json)"
}

systemd_case the_user_units_keep_the_heap_until_they_are_stopped
the_user_units_keep_the_heap_until_they_are_stopped_body() {
    manager_start user
    restart_kill_and_stop
}

systemd_case the_sandboxed_system_units_keep_the_heap_until_they_are_stopped
the_sandboxed_system_units_keep_the_heap_until_they_are_stopped_body() {
    manager_start system
    restart_kill_and_stop
    [ "$(inside shmheapctl stats --json | jq .metadata_bytes)" -gt 0 ] ||
        atf_fail "the sandbox keeps the daemon from measuring the heap"
}

systemd_case the_sandboxed_system_units_save_on_stop_and_restore_on_start
the_sandboxed_system_units_save_on_stop_and_restore_on_start_body() {
    manager_start system
    printf '[heap default]\nsize = 4M\nsnapshot = saved\n' |
        inside tee /run/config/shmheap/shmheapd.conf >/dev/null
    put_greeting
    inside systemctl --user stop shmheapd.service
    atf_check_equal success "$(service_property Result)"
    atf_check_equal hello "$(inside shmheapctl get greeting)"
    atf_check -o ignore grep 'restored 1 name' daemon.log
}

systemd_case the_watchdog_replaces_a_daemon_that_hangs
the_watchdog_replaces_a_daemon_that_hangs_body() {
    manager_start user 'WatchdogSec=2s\nWatchdogSignal=SIGKILL'
    put_greeting
    fed=$(service_property WatchdogTimestampMonotonic)
    wait_for watchdog_was_fed_since "$fed"
    inside systemctl --user kill --signal=STOP shmheapd.service
    wait_for restarted 1
    atf_check_equal hello "$(inside shmheapctl get greeting)"
}

watchdog_was_fed_since() {
    [ "$(service_property WatchdogTimestampMonotonic)" -gt "$1" ]
}

status_is() {
    [ "$(service_property StatusText)" = "$1" ]
}

systemd_case reload_applies_a_good_file_and_fails_on_a_bad_one
reload_applies_a_good_file_and_fails_on_a_bad_one_body() {
    manager_start user
    inside systemctl --user start shmheapd.service
    printf '[heap default]\n[heap more]\nsize = 1M\n' |
        inside tee /run/config/shmheap/shmheapd.conf >/dev/null
    inside systemctl --user reload shmheapd.service || atf_fail "the reload failed"
    wait_for status_is 'Serving 2 heaps'

    # Only the running daemon can tell that this file will not do.
    printf '[heap more]\nsize = 2M\n' | inside tee /run/config/shmheap/shmheapd.conf >/dev/null
    inside systemctl --user reload shmheapd.service
    wait_for status_is 'Serving 2 heaps; the last reload failed'

    echo 'nonsense' | inside tee /run/config/shmheap/shmheapd.conf >/dev/null
    ! inside systemctl --user reload shmheapd.service || atf_fail "a bad file was accepted"
    inside shmheapctl remove more || atf_fail "the heap did not survive"
    wait_for status_is 'Serving 1 heap; the last reload failed'
    inside rm /run/config/shmheap/shmheapd.conf
    inside systemctl --user restart shmheapd.service
    atf_check_equal 'Serving 1 heap' "$(service_property StatusText)"
}

systemd_case the_metrics_socket_reaches_into_the_sandbox
the_metrics_socket_reaches_into_the_sandbox_body() {
    # shellcheck source=tests/inspect/support.sh
    . "$TEST_SOURCE_DIR/tests/inspect/support.sh"
    port=$(/usr/bin/python3 -c 'import socket
print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    mkdir units
    sed "s/:9744$/:$port/" "$TEST_SOURCE_DIR/systemd/system/shmheapd-metrics.socket" \
        >units/shmheapd-metrics.socket
    manager_start system
    put_greeting
    mkdir units/shmheapd.service.wants
    ln -s ../shmheapd-metrics.socket units/shmheapd.service.wants/
    inside systemctl --user daemon-reload
    for _ in first second; do
        inside systemctl --user restart shmheapd.service
        http GET "$port" /metrics >out
        require_has out '^200$' '^shmheap_names\{heap="default"\} 1$'
    done
}

systemd_case the_units_verify_and_the_system_service_is_well_confined
the_units_verify_and_the_system_service_is_well_confined_body() {
    units_copy system system
    units_copy user user
    atf_check systemd-analyze verify --man=no system/shmheapd.service system/shmheapd.socket
    XDG_RUNTIME_DIR=$PWD atf_check systemd-analyze --user verify --man=no user/shmheapd.service \
        user/shmheapd.socket
    atf_check -o ignore systemd-analyze security --offline=yes --threshold=25 system/shmheapd.service
}
