# shellcheck shell=sh
# Loaded before every atf-sh test program. A case runs in an empty directory of its own.

PATH=$TEST_BUILD_DIR/daemon:$TEST_BUILD_DIR/client/ctl:$TEST_BUILD_DIR/tests:$PATH

# test_case NAME: declares and registers the case whose body is the function NAME_body. Its daemon
# is stopped however it ends.
test_case() {
    atf_test_case "$1" cleanup
    eval "$1_cleanup() { daemon_cleanup; }"
    test_cases="${test_cases-} $1"
}

atf_init_test_cases() {
    for name in $test_cases; do
        atf_add_test_case "$name"
    done
}

# wait_for COMMAND...: polls until the command succeeds; fails the test after 30 seconds.
wait_for() {
    wait_deadline=$(($(date +%s) + 30))
    until "$@"; do
        [ "$(date +%s)" -lt "$wait_deadline" ] || atf_fail "timed out waiting for: $*"
        sleep 0.01
    done
}

# process_is_gone PID: true for a zombie too.
process_is_gone() {
    ! grep -qs '^State:[[:space:]]*[^Z[:space:]]' "/proc/$1/status"
}

daemon_answers() {
    ! process_is_gone "$daemon_pid" || atf_fail "shmheapd exited: $(cat daemon.log)"
    shmheapctl stats >/dev/null 2>&1
}

# daemon_start [ARGUMENT...]: starts a private daemon and waits until it answers. Sets
# SHMHEAP_SOCKET and daemon_pid; the daemon's output goes to daemon.log.
daemon_start() {
    export SHMHEAP_SOCKET="$PWD/socket"
    shmheapd "$@" >>daemon.log 2>&1 &
    daemon_pid=$!
    echo "$daemon_pid" >daemon.pid
    wait_for daemon_answers
}

# daemon_stop: asks the daemon to stop and requires a clean exit.
daemon_stop() {
    rm daemon.pid
    kill "$daemon_pid"
    wait "$daemon_pid" || atf_fail "shmheapd exited with status $?: $(cat daemon.log)"
}

daemon_kill() {
    kill -KILL "$daemon_pid"
    wait "$daemon_pid"
}

# Kyua has killed the case's process group by now, so the pid counts only if it is still a process
# that runs in this directory.
daemon_cleanup() {
    [ -f daemon.pid ] || return 0
    cat daemon.log
    daemon_pid=$(cat daemon.pid)
    if [ "$(readlink "/proc/$daemon_pid/cwd")" = "$(pwd -P)" ]; then
        kill -KILL "$daemon_pid" || true
    fi
}

# stats_field FIELD: prints one field of `shmheapctl stats --json`.
stats_field() {
    shmheapctl stats --json | jq -er ".$1"
}

stats_field_is() {
    [ "$(stats_field "$1")" = "$2" ]
}

# wait_for_stat FIELD VALUE
wait_for_stat() {
    wait_for stats_field_is "$1" "$2"
}

# wait_for_empty_heap: waits until every block is back, then requires a clean check.
wait_for_empty_heap() {
    wait_for_stat used_blocks 0
    wait_for_stat used_bytes 0
    require_check_passes
}

require_check_passes() {
    atf_check -o ignore shmheapctl check
}

# random_bytes COUNT: the same bytes for the same seed, which is printed. TEST_SEED sets it.
random_bytes() {
    random_seed=${TEST_SEED:-$(od -An -N4 -tu4 /dev/urandom | tr -d ' ')}
    echo "seed: $random_seed (repeat with TEST_SEED=$random_seed)" >&2
    python3 -c 'import random, sys
sys.stdout.buffer.write(random.Random(sys.argv[1]).randbytes(int(sys.argv[2])))' "$random_seed" "$1"
}
