# shellcheck shell=sh
# shmheapctl against a real daemon.

# json_is EXPECTED FILTER ARGUMENT...
json_is() {
    expected=$1 filter=$2
    shift 2
    atf_check -o save:output.json shmheapctl --json "$@"
    atf_check_equal "$expected" "$(jq -c "$filter" output.json)"
}

test_case help_and_version_need_no_daemon
help_and_version_need_no_daemon_body() {
    export SHMHEAP_SOCKET="$PWD/absent"
    atf_check -o match:'^shmheapctl [0-9]+\.[0-9]+' shmheapctl --version
    for command in stats clients ls check put get rm heaps create grow remove; do
        atf_check -o match:"^  $command " shmheapctl --help
        atf_check -o match:"^usage: shmheapctl .* $command" shmheapctl "$command" --help
    done
}

test_case wrong_usage_exits_with_2
wrong_usage_exits_with_2_body() {
    export SHMHEAP_SOCKET="$PWD/absent"
    atf_check -s exit:2 -e match:'a command is needed' shmheapctl
    atf_check -s exit:2 -e match:'unknown command "stat"' shmheapctl stat
    atf_check -s exit:2 -e match:'unknown option --jsno' shmheapctl stats --jsno
    atf_check -s exit:2 -e match:'--heap needs a value' shmheapctl stats --heap
    atf_check -s exit:2 -e match:'--json takes no value' shmheapctl stats --json=yes
    atf_check -s exit:2 -e match:'stats takes no arguments' shmheapctl stats extra
    atf_check -s exit:2 -e match:'put takes NAME \[FILE\]' shmheapctl put
    atf_check -s exit:2 -e match:'"big" is not a size' shmheapctl grow default big
}

test_case a_missing_daemon_is_named
a_missing_daemon_is_named_body() {
    for command in stats 'get name'; do
        atf_check -s exit:1 -e match:'cannot connect to .*absent: no daemon is listening' \
            -x "shmheapctl --socket absent $command"
        atf_check -s exit:1 -e match:'107' -x "shmheapctl --socket $(printf '%0108d' 0) $command"
    done
}

test_case a_stopped_daemon_does_not_hang_the_cli
a_stopped_daemon_does_not_hang_the_cli_body() {
    daemon_start --size 1M
    kill -STOP "${daemon_pid:?}"
    atf_check -s exit:1 -e match:'does not answer; it may be stopped' shmheapctl stats
    kill -CONT "$daemon_pid"
}

test_case files_and_pipes_come_back_as_they_went_in
files_and_pipes_come_back_as_they_went_in_body() {
    daemon_start --size 16M
    random_bytes 3000000 >all
    for size in 0 1 4096 1048576 1048577 3000000; do
        head -c "$size" all >data
        atf_check shmheapctl put file data
        atf_check -x 'cat data | shmheapctl put pipe'
        atf_check -o file:data shmheapctl get file
        atf_check -o file:data shmheapctl get pipe
    done
    cat /proc/version >version
    atf_check shmheapctl put proc /proc/version
    atf_check -o file:version shmheapctl get proc

    atf_check shmheapctl rm file pipe proc
    wait_for_empty_heap
}

test_case a_pipe_may_fill_the_heap
a_pipe_may_fill_the_heap_body() {
    daemon_start --size 8M
    random_bytes "$(stats_field largest_free_bytes)" >data
    atf_check -x 'cat data | shmheapctl put all -'
    atf_check -o file:data shmheapctl get all
}

test_case a_failed_put_keeps_what_the_name_held
a_failed_put_keeps_what_the_name_held_body() {
    daemon_start --size 2M
    atf_check -x 'echo old | shmheapctl put name'
    truncate -s 3M large
    atf_check -s exit:1 -e match:'cannot put large \(3 MiB\)' shmheapctl put name large
    atf_check -s exit:1 -e match:'larger than the whole heap' shmheapctl put name /dev/zero
    atf_check -s exit:1 -e match:'cannot open absent: No such file' shmheapctl put name absent
    atf_check -s exit:1 -e match:'Is a directory' shmheapctl put name .
    atf_check -s exit:1 -e match:'cannot read standard input' -x 'shmheapctl put name <&-'
    atf_check -s exit:1 -e match:'1 to 255 bytes' shmheapctl put "$(printf '%0256d' 0)" large
    atf_check -o 'inline:old\n' shmheapctl get name
    atf_check_equal 1 "$(stats_field used_blocks)"
}

test_case missing_names_and_failed_output_exit_with_1
missing_names_and_failed_output_exit_with_1_body() {
    daemon_start --size 1M
    atf_check -x 'echo text | shmheapctl put name'
    atf_check -s exit:1 -e match:'No space left' -x 'shmheapctl get name >/dev/full'
    atf_check -s exit:1 -e match:'No space left' -x 'shmheapctl stats >/dev/full'
    atf_check -s exit:1 -e match:'cannot get "absent": .*no such name' shmheapctl get absent
    atf_check -s exit:1 -e match:'cannot remove "absent"' shmheapctl rm absent name
    json_is '[]' . ls
}

test_case stats_count_what_was_put
stats_count_what_was_put_body() {
    daemon_start --size 64M
    json_is '[67108864,0,0,67108864,0]' \
        '[.size_bytes, .used_bytes, .used_blocks, .free_bytes, .clients]' stats
    atf_check -x 'head -c 64 /dev/zero | shmheapctl put small'
    atf_check -x 'head -c 2097152 /dev/zero | shmheapctl put large'

    json_is '[2097216,2,2,1]' '[.used_bytes, .used_blocks, .names, .run_blocks]' stats
    json_is '[[64,1]]' '.classes | map(select(.used_blocks > 0) | [.block_size, .used_blocks])' stats
    json_is true '.metadata_bytes > 0 and .resident_bytes - .metadata_bytes >= 2097152' stats
    atf_check -o match:'^used +2.0 MiB +3.1%, in 2 blocks' -o match:'^ +64 +1 +1 ' shmheapctl stats
    atf_check -o match:'is healthy: 2.0 MiB used' shmheapctl check
    json_is '[true,2097216,[]]' '[.healthy, .used_bytes, .damage]' check
}

test_case options_go_before_or_after_the_command
options_go_before_or_after_the_command_body() {
    daemon_start --size 1M
    unset SHMHEAP_SOCKET
    atf_check -o save:before shmheapctl --json --heap default --socket socket check
    atf_check -o file:before shmheapctl check --socket=socket --heap=default --json
    atf_check shmheapctl put --socket socket -- --json before
    atf_check -o file:before shmheapctl --socket socket get -- --json
}

test_case clients_are_listed_and_the_listing_cli_is_not_one
clients_are_listed_and_the_listing_cli_is_not_one_body() {
    daemon_start --size 4M
    json_is '[]' . clients
    atf_check -x 'head -c 1048576 /dev/zero | shmheapctl put name'

    # It holds the block for as long as nobody reads its output.
    mkfifo pipe
    exec 3<>pipe
    shmheapctl get name >pipe &
    getter=$!
    wait_for sh -c 'shmheapctl clients | grep -q "1 MiB"'
    json_is "[[$getter,$(id -u),\"shmheapctl\",1048576,1]]" \
        'map([.pid, .uid, .name, .used_bytes, .used_blocks])' clients
    atf_check -s exit:1 -e match:'has 1 client attached' shmheapctl remove default
    kill "$getter"
}

test_case names_stay_text
names_stay_text_body() {
    daemon_start --size 1M
    for name in '\033[2J' 'a\nb' 'a"\\z' '\377' '\342\200\256' 'é'; do
        # shellcheck disable=SC2059
        atf_check shmheapctl put "$(printf "$name")" /dev/null
    done

    printf '%s\n' NAME '\x1b[2J' 'a\x0ab' 'a"\\z' 'é' '\xe2\x80\xae' '\xff' >expected
    atf_check -o file:expected -x "shmheapctl ls | awk '{ print \$3 }'"
    json_is '["\u001b[2J","a\nb","a\"\\z","é"]' '.[:4] | map(.name)' ls
    json_is '"ff"' '.[-1].name_hex' ls
    atf_check -s exit:1 env LC_ALL=C grep -q '[^ -~]' output.json
    json_is 2 length ls a
    atf_check -s exit:1 -e match:'"\\x1b\[1J"' shmheapctl get "$(printf '\033[1J')"
}
