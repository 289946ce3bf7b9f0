# shellcheck shell=sh
# Snapshots as an operator meets them: the command, the files, and the daemon's settings.

put() {
    printf %s "$2" | shmheapctl put "$1" || atf_fail "cannot put $1"
}

require_value() {
    atf_check -o "inline:$2" shmheapctl get "$1"
}

# configure LINE...: a heap that is saved to state/saved.
configure() {
    mkdir -p state
    printf '%s\n' '[heap default]' 'size = 4M' 'snapshot = state/saved' "$@" >conf
}

require_only_file() {
    atf_check -o inline:'saved\n' ls -A state
}

# Leaves the heap with the keeper.
daemon_kill() {
    kill -KILL "$daemon_pid"
    wait "$daemon_pid"
}

# Saves a small heap to state/saved, and then makes the heap too large to be saved there.
save_then_grow() {
    daemon_start --size 4M
    put name old
    atf_check -o ignore shmheapctl snapshot state/saved
    cp state/saved before
    random_bytes 1000000 | shmheapctl put name
}

test_case the_command_says_what_it_saved_in_a_private_file
the_command_says_what_it_saved_in_a_private_file_body() {
    daemon_start --size 4M
    put name value
    mkdir state
    echo 'from a kill just before a rename' >state/.saved.new
    umask 0
    atf_check -o match:'^saved 1 name, 0 arenas, 1 block, 16 B, in a file of' \
        shmheapctl snapshot state/saved
    atf_check -o save:json shmheapctl snapshot --json state/saved
    atf_check -o "inline:600 $(jq .file_bytes json)\n" stat -c '%a %s' state/saved
    require_only_file
    daemon_stop
}

test_case a_terminal_gets_a_progress_bar
a_terminal_gets_a_progress_bar_body() {
    daemon_start --size 4M
    random_bytes 1048576 | shmheapctl put name
    atf_check -o match:' 50% \[#{15}\.{15}\] 512 KiB of 1 MiB' -o match:'saved 1 name' \
        python3 -c 'import pty; pty.spawn(["shmheapctl", "snapshot", "saved"])' </dev/null
    daemon_stop
}

test_case only_a_regular_file_is_replaced
only_a_regular_file_is_replaced_body() {
    daemon_start --size 4M
    mkfifo pipe
    ln -s pipe link
    atf_check -s exit:1 -e match:'pipe: it is a special file' shmheapctl snapshot pipe
    atf_check -s exit:1 -e match:'link: it is a symbolic link' shmheapctl snapshot link
    atf_check -s exit:1 -e match:'it is a directory' shmheapctl snapshot ./
    atf_check -s exit:1 -e match:'absent/saved: No such file' shmheapctl snapshot absent/saved
    atf_check -s exit:2 -e match:'name of a file' shmheapctl snapshot -
    daemon_stop
}

test_case a_limit_on_file_size_leaves_the_previous_snapshot
a_limit_on_file_size_leaves_the_previous_snapshot_body() {
    mkdir state
    save_then_grow
    atf_check -s exit:1 -e match:'cannot write state/saved: File too large' \
        sh -c 'ulimit -f 100; shmheapctl snapshot state/saved'
    atf_check cmp before state/saved
    require_only_file
    daemon_stop
}

test_case a_full_disk_leaves_the_previous_snapshot
a_full_disk_leaves_the_previous_snapshot_body() {
    unshare --mount true || atf_skip "mounting a small file system needs CAP_SYS_ADMIN"
    mkdir state
    save_then_grow
    atf_check -e match:'No space left on device' -o inline:'saved\n' unshare --mount sh -ec '
        mount -t tmpfs -o size=64k none state
        cp before state/saved
        ! shmheapctl snapshot state/saved && cmp before state/saved && ls -A state'
    daemon_stop
}

test_case a_bad_file_stops_the_start_and_leaves_nothing_behind
a_bad_file_stops_the_start_and_leaves_nothing_behind_body() {
    configure
    fixture=$TEST_SOURCE_DIR/tests/fixtures/version-1.snapshot
    export SHMHEAP_SOCKET="$PWD/socket"
    head -c 300 "$fixture" >short
    atf_check -s exit:1 -e match:'from short: it is truncated: it has 300 of' shmheapd --restore short
    atf_check -s exit:1 -e match:'from conf: it is not a snapshot' shmheapd --restore conf
    atf_check -s exit:1 -e match:'from absent: No such file' shmheapd --restore absent
    atf_check -s exit:1 -e match:'from state: Is a directory' shmheapd --restore state
    sed s/hello/jello/ "$fixture" | tee damaged >state/saved
    atf_check -s exit:1 -e match:'state/saved: it is damaged: .* checksum' shmheapd --config conf
    atf_check cmp damaged state/saved
    daemon_start
    atf_check -o inline:'[]\n' shmheapctl ls --json
    daemon_stop
}

test_case a_kill_during_a_restore_leaves_no_half_of_a_heap
a_kill_during_a_restore_leaves_no_half_of_a_heap_body() {
    daemon_start --size 4M
    put first value
    random_bytes 1000000 | shmheapctl put second
    atf_check -o ignore shmheapctl snapshot saved
    daemon_stop

    mkfifo pipe
    shmheapd --restore pipe &
    daemon_pid=$!
    exec 3>pipe
    head -c 500000 saved >&3 # far more than the pipe holds, so the first name has been read
    daemon_kill
    exec 3>&-

    cat saved >pipe &
    daemon_start --restore pipe
    atf_check -o ignore grep 'restored 2 names' daemon.log
    require_value first value
    daemon_stop
}

test_case a_heap_is_saved_on_stop_and_restored_at_the_size_it_grew_to
a_heap_is_saved_on_stop_and_restored_at_the_size_it_grew_to_body() {
    configure 'max_size = 16M'
    daemon_start --config conf
    atf_check -o ignore shmheapctl grow default 8M
    put name value
    daemon_stop
    daemon_start --config conf
    require_value name value
    atf_check_equal 8388608 "$(stats_field size_bytes)"
    atf_check -o ignore shmheapctl reset default
    atf_check -o inline:'[]\n' shmheapctl ls --json
    daemon_stop
    require_only_file
}

test_case saving_and_restoring_can_each_be_turned_off
saving_and_restoring_can_each_be_turned_off_body() {
    configure 'snapshot_on_stop = no'
    cp "$TEST_SOURCE_DIR/tests/fixtures/version-1.snapshot" state/saved
    cp state/saved before
    daemon_start --config conf
    require_value greeting hello
    daemon_stop
    atf_check cmp before state/saved
    configure 'restore_on_start = no'
    daemon_start --config conf
    atf_check -o inline:'[]\n' shmheapctl ls --json
    daemon_stop
}

test_case a_heap_is_saved_at_an_interval_and_a_live_one_wins
a_heap_is_saved_at_an_interval_and_a_live_one_wins_body() {
    configure 'snapshot_interval = 1s'
    daemon_start --config conf
    put name first
    wait_for grep -qs first state/saved
    put name second
    wait_for grep -qs second state/saved
    cp state/saved copy
    put name third
    daemon_kill

    daemon_start --config conf --restore copy
    require_value name third
    atf_check -o ignore grep 'still alive, so copy is not restored' daemon.log
    daemon_stop
    daemon_start --config conf --restore copy
    require_value name second
    daemon_stop
}

test_case a_stop_that_cannot_save_keeps_the_heap
a_stop_that_cannot_save_keeps_the_heap_body() {
    configure
    daemon_start --config conf
    put name value
    rmdir state
    kill "$daemon_pid"
    wait "$daemon_pid"
    atf_check_equal 1 $?
    atf_check -o ignore grep 'was not saved: cannot write state/saved' daemon.log
    mkdir state
    daemon_start --config conf
    require_value name value
    daemon_stop
}

test_case mistaken_settings_are_refused
mistaken_settings_are_refused_body() {
    refused() {
        atf_check -s exit:1 -e match:"$1" shmheapd --socket socket --config conf ${2:+"$2"}
    }
    configure 'snapshot_interval = soon'
    refused 'conf:4: snapshot_interval: "soon" is not a time'
    configure '[heap other]' 'snapshot = state/saved'
    refused 'conf:4: heap "other" has the same snapshot'
    configure '[heap other]' "snapshot = $PWD/state/./saved"
    refused 'conf:4: heap "other" has the same snapshot'
    configure '[heap other]' 'snapshot_interval = 1h'
    refused 'needs snapshot = FILE'
    configure
    ln -s elsewhere state/saved
    refused 'could not be saved: cannot write state/saved: it is a symbolic link'
    rm -r state
    refused 'heap "default" could not be saved: cannot write state/saved: No such file'
    echo '[heap other]' >conf
    refused 'which conf does not declare' --restore=saved
    configure 'snapshot_interval = 5 MIN'
    atf_check -o match:'^snapshot_interval = 300$' shmheapd --check-config conf
}

test_case a_live_heap_is_not_given_a_file_that_cannot_be_written
a_live_heap_is_not_given_a_file_that_cannot_be_written_body() {
    configure
    daemon_start --config conf
    sed -i s/state/stale/ conf
    kill -HUP "$daemon_pid"
    wait_for grep -q reload daemon.log
    atf_check grep -q 'changed nothing: conf:1: .* cannot write stale/saved' daemon.log
    daemon_kill
    daemon_start --config conf
    atf_check grep -q 'warning: .* cannot write stale/saved' daemon.log
    mkdir stale
    daemon_stop
}

test_case no_caller_can_name_a_path_for_the_daemon
no_caller_can_name_a_path_for_the_daemon_body() {
    daemon_start --size 4M
    atf_check -s exit:1 -e match:'only the configuration file' \
        shmheapctl create other 1M snapshot="$PWD/saved"
    daemon_stop
    atf_check test ! -e saved
}

test_case a_user_who_may_only_read_is_told_why_not
a_user_who_may_only_read_is_told_why_not_body() {
    [ "$(id -u)" = 0 ] || atf_skip "changing users needs root"
    configure 'read_users = 12345'
    daemon_start --config conf
    cp "$TEST_BUILD_DIR/client/ctl/shmheapctl" "$TEST_BUILD_DIR/client/libshmheap.so.0" .
    chmod 755 . shmheapctl libshmheap.so.0
    atf_check -s exit:1 -e match:'may not write heap' env LD_LIBRARY_PATH=. \
        setpriv --reuid=12345 --regid=12345 --clear-groups ./shmheapctl --socket socket snapshot new
    daemon_stop
}
