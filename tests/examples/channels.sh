# shellcheck shell=sh
# The examples of docs/channels.md.

PATH=$TEST_BUILD_DIR/docs/examples:$PATH

has_lines() {
    [ -f "$2" ] && [ "$(wc -l <"$2")" -ge "$1" ]
}

has_subscribers() {
    [ "$(shmheapctl channels --json | jq '.[0].subscribers | length')" = "$1" ]
}

require_success_of() {
    for pid in "$@"; do
        wait "$pid" || atf_fail "process $pid exited with status $?"
    done
}

test_case frames_reach_two_consumers_while_one_is_killed_and_restarted
frames_reach_two_consumers_while_one_is_killed_and_restarted_body() {
    daemon_start --size 128M
    frames camera 1000000 &
    camera=$!
    frames consumer >steady &
    steady=$!
    frames consumer >first_life &
    victim=$!

    wait_for has_lines 5 first_life
    wait_for has_lines 1 steady
    kill -KILL "$victim"
    wait_for has_subscribers 1
    seen=$(wc -l <steady)
    frames consumer >second_life &
    restarted=$!
    wait_for has_lines 5 second_life
    wait_for has_lines $((seen + 5)) steady

    atf_check shmheapctl channels --remove frames
    require_success_of "$camera" "$steady" "$restarted"
    atf_check sort -c -u -k 2n steady
    atf_check sort -c -u -k 2n second_life
    wait_for_empty_heap
    daemon_stop
}

test_case the_camera_ends_the_stream_after_its_last_frame
the_camera_ends_the_stream_after_its_last_frame_body() {
    daemon_start --size 128M
    frames consumer >seen &
    consumer=$!
    wait_for has_subscribers 1
    atf_check frames camera 3
    require_success_of "$consumer"
    atf_check -o inline:'frame 1\nframe 2\nframe 3\n' cat seen
    wait_for_empty_heap
    daemon_stop
}

test_case a_file_read_by_io_uring_arrives_whole
a_file_read_by_io_uring_arrives_whole_body() {
    daemon_start --size 16M
    uring-file send absent 2>refusal
    [ $? != 3 ] || {
        daemon_stop
        atf_skip "$(cat refusal)"
    }
    atf_check -o match:'No such file' cat refusal

    for size in 0 1 262144 20000001; do
        random_bytes "$size" >original
        uring-file receive >copy &
        receiver=$!
        atf_check uring-file send original
        require_success_of "$receiver"
        atf_check cmp original copy
    done
    wait_for_empty_heap
    daemon_stop
}
