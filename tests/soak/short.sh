# shellcheck shell=sh
# The soak for a few seconds, and what it makes of faults that are planted from outside.

soak_is_serving() {
    for SHMHEAP_SOCKET in "$PWD"/soak-*/socket; do
        export SHMHEAP_SOCKET
    done
    shmheapctl stats >/dev/null 2>&1
}

# soak_start MINUTES: sets soak_pid and SHMHEAP_SOCKET. Its processes all carry the mark.
soak_start() {
    TMPDIR=$PWD SOAK_MARK=$PWD shmheap-soak "$1" >output 2>&1 &
    soak_pid=$!
    wait_for soak_is_serving
}

# stress-ng writes over its environment, but stays in the directory.
nothing_is_left() {
    ! grep -qszx "SOAK_MARK=$PWD" /proc/[0-9]*/environ &&
        [ -z "$(find /proc/[0-9]*/cwd -maxdepth 0 -lname "$PWD/soak-*" 2>/dev/null)" ] &&
        [ -z "$(find . -name 'soak-*')" ]
}

# require_soak_fails TEXT
require_soak_fails() {
    wait "$soak_pid" && atf_fail "the soak passed"
    grep -q "^shmheap-soak: failed: .*$1" output || atf_fail "no '$1' in: $(tail -n 1 output)"
    nothing_is_left || atf_fail "a process or a file is left"
}

test_case a_short_soak_passes
a_short_soak_passes_body() {
    soak_start 0.03
    wait "$soak_pid" || atf_fail "$(tail -n 1 output)"
    cat output
    nothing_is_left || atf_fail "a process or a file is left"
}

test_case a_leak_is_caught
a_leak_is_caught_body() {
    soak_start 0.01
    echo | shmheapctl put stray
    require_soak_fails "bytes have leaked, in 1 blocks"
}

test_case a_corrupt_block_is_caught
a_corrupt_block_is_caught_body() {
    soak_start 0.01
    head -c 100 /dev/zero | shmheapctl put box-255
    require_soak_fails "a block is corrupt"
}

has_clients() {
    [ "$(stats_field clients)" -ge 32 ]
}

test_case a_soak_that_is_killed_leaves_nothing_behind
a_soak_that_is_killed_leaves_nothing_behind_body() {
    soak_start 0.5
    wait_for has_clients
    kill -KILL "$soak_pid"
    wait_for nothing_is_left
}
