# shellcheck shell=sh
# Starting, stopping and restarting the daemon, and its keeper.

# The keeper that this daemon started, which is its only child.
keeper_of_daemon() {
    keeper_pid=$(tr -d ' ' <"/proc/$daemon_pid/task/$daemon_pid/children")
    [ -n "$keeper_pid" ] && [ "$keeper_pid" != "${1-}" ] &&
        [ "$(find "/proc/$keeper_pid/fd" -lname '/memfd:shmheap:*' | wc -l)" -gt 0 ]
}

put_greeting() {
    echo hello >greeting
    atf_check shmheapctl "$@" put greeting greeting
}

require_greeting() {
    atf_check -o 'inline:hello\n' shmheapctl "$@" get greeting
}

test_case help_and_version_need_no_socket
help_and_version_need_no_socket_body() {
    atf_check -o match:'^usage: shmheapd' shmheapd --help
    atf_check -o match:'^shmheapd [0-9]+\.[0-9]+' shmheapd --version
}

test_case wrong_usage_exits_with_2
wrong_usage_exits_with_2_body() {
    atf_check -s exit:2 -e match:'unknown option --sise' shmheapd --sise 1M
    atf_check -s exit:2 -e match:'unknown option -x' shmheapd -x
    atf_check -s exit:2 -e match:'--size needs a value' shmheapd --size
    atf_check -s exit:2 -e match:'unexpected argument 1M' shmheapd 1M
    for size in '' -1M 1X 1,5G 99999999999999999999; do
        atf_check -s exit:2 -e match:'is not a size' shmheapd --size "$size"
    done
    for size in 0 1023K 1025G; do
        atf_check -s exit:2 -e match:'1 MiB to 1 TiB' shmheapd --size "$size"
    done
}

test_case a_socket_that_cannot_be_used_is_named
a_socket_that_cannot_be_used_is_named_body() {
    echo precious >file
    atf_check -s exit:1 -e match:'file: it exists and is not a socket' shmheapd --socket file
    atf_check -o 'inline:precious\n' cat file
    atf_check -s exit:1 -e match:'absent/socket: No such file' shmheapd --socket absent/socket
    atf_check -s exit:1 -e match:'the limit is 107 bytes' shmheapd --socket "$(printf '%0108d' 0)"
}

test_case the_longest_socket_path_survives_a_kill
the_longest_socket_path_survives_a_kill_body() {
    SHMHEAP_SOCKET=$(printf '%0107d' 0)
    export SHMHEAP_SOCKET
    for life in first second; do
        shmheapd --size 1M 2>daemon.log &
        daemon_pid=$!
        echo "$daemon_pid" >daemon.pid
        wait_for daemon_answers
        [ "$life" = second ] || { put_greeting && daemon_kill; }
    done
    require_greeting
    daemon_stop
}

test_case the_loop_can_be_chosen
the_loop_can_be_chosen_body() {
    atf_check -s exit:1 -e match:'must be io_uring or epoll' \
        env SHMHEAPD_LOOP=select shmheapd --socket socket
    export SHMHEAPD_LOOP=epoll
    daemon_start --size 1M
    atf_check grep -q '(epoll)' daemon.log
}

test_case a_live_socket_is_refused_even_if_its_daemon_is_stopped
a_live_socket_is_refused_even_if_its_daemon_is_stopped_body() {
    daemon_start --size 1M
    put_greeting
    atf_check -s exit:1 -e match:'another daemon is already running' shmheapd
    kill -STOP "$daemon_pid"
    atf_check -s exit:1 -e match:'another daemon is already running' shmheapd
    kill -CONT "$daemon_pid"
    require_greeting
}

test_case all_three_programs_find_the_users_socket
all_three_programs_find_the_users_socket_body() {
    unset SHMHEAP_SOCKET
    export XDG_RUNTIME_DIR="$PWD"
    mkdir -m 0755 shmheap
    atf_check -s exit:1 -e match:'must be yours alone' shmheapd
    rmdir shmheap

    shmheapd --size 1M 2>daemon.log &
    daemon_pid=$!
    echo "$daemon_pid" >daemon.pid
    wait_for grep -q "listening on $PWD/shmheap/socket" daemon.log
    put_greeting
    atf_check -o match:greeting shmheapctl ls
    daemon_stop
    atf_check test ! -e shmheap
}

test_case a_clean_stop_leaves_no_process_or_file
a_clean_stop_leaves_no_process_or_file_body() {
    daemon_start --size 1M
    wait_for keeper_of_daemon
    put_greeting
    daemon_kill
    daemon_start --size 1M
    daemon_stop

    wait_for process_is_gone "$keeper_pid"
    atf_check -o empty find . -name 'socket*'
    daemon_start --size 1M
    atf_check_equal 0 "$(stats_field names)"
}

test_case heaps_survive_a_kill_with_no_client_attached
heaps_survive_a_kill_with_no_client_attached_body() {
    daemon_start --size 1M
    atf_check -o ignore shmheapctl create made 1M max_size=8M quota=512K
    atf_check -o ignore shmheapctl grow made 2M
    atf_check -o ignore shmheapctl create removed 1M
    atf_check shmheapctl remove removed
    put_greeting
    put_greeting --heap made
    shmheapctl heaps --json | jq 'del(.[].resident_bytes)' >before

    daemon_kill
    daemon_start --size 1M
    require_greeting
    require_greeting --heap made
    atf_check -o file:before -x "shmheapctl heaps --json | jq 'del(.[].resident_bytes)'"
}

test_case a_start_that_fails_or_asks_for_another_size_loses_nothing
a_start_that_fails_or_asks_for_another_size_loses_nothing_body() {
    daemon_start --size 2M
    put_greeting
    daemon_kill

    for i in $(seq 64); do
        printf '[heap h%s]\nsize = 1M\n' "$i"
    done >conf
    atf_check -s exit:1 -e match:'at most 64 heaps' shmheapd --config conf
    daemon_start --size 4M
    require_greeting
    atf_check grep -q 'max_size of 2 MiB and cannot reach 4 MiB' daemon.log
    atf_check -o 'inline:1\n' -x 'shmheapctl heaps --json | jq length'
}

test_case a_killed_keeper_is_replaced
a_killed_keeper_is_replaced_body() {
    daemon_start --size 1M
    put_greeting
    wait_for keeper_of_daemon
    kill -KILL "$keeper_pid"
    wait_for keeper_of_daemon "$keeper_pid"

    daemon_kill
    daemon_start --size 1M
    require_greeting
}

test_case a_keeper_that_nobody_can_find_exits
a_keeper_that_nobody_can_find_exits_body() {
    daemon_start --size 1M
    wait_for keeper_of_daemon
    daemon_kill
    atf_check rm socket.keeper
    wait_for process_is_gone "$keeper_pid"
}

test_case the_cleaning_of_old_temporary_files_loses_nothing
the_cleaning_of_old_temporary_files_loses_nothing_body() {
    command -v systemd-tmpfiles >/dev/null || atf_skip "systemd is not installed"
    mkdir run
    daemon_start_in_run() {
        export SHMHEAP_SOCKET="$PWD/run/socket"
        shmheapd --size 1M 2>>daemon.log &
        daemon_pid=$!
        echo "$daemon_pid" >daemon.pid
        wait_for daemon_answers
    }
    daemon_start_in_run
    put_greeting
    touch run/old
    echo "e $PWD/run - - - 0" >rule.conf
    atf_check -e ignore systemd-tmpfiles --clean "$PWD/rule.conf"
    atf_check -o 'inline:socket\nsocket.keeper\nsocket.lock\n' ls run
    daemon_kill
    daemon_start_in_run
    require_greeting
    daemon_stop
}

test_case a_log_that_nobody_reads_stalls_nothing
a_log_that_nobody_reads_stalls_nothing_body() {
    export SHMHEAP_SOCKET="$PWD/socket"
    mkfifo log
    exec 3<>log
    dd if=/dev/zero of=log oflag=nonblock bs=4096 count=1024 2>/dev/null
    shmheapd --size 1M 2>log &
    daemon_pid=$!
    echo "$daemon_pid" >daemon.pid
    wait_for shmheapctl create other 1M
    daemon_stop
}
