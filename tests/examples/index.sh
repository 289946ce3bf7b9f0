# shellcheck shell=sh
# The persistent index of docs/examples/index.c.

index=$TEST_BUILD_DIR/docs/examples/index

test_case a_writer_killed_at_random_resumes_and_leaks_nothing
a_writer_killed_at_random_resumes_and_leaks_nothing_body() {
    daemon_start --size 16M
    before=0
    random_bytes 30 >delays
    for delay in $(od -An -tu1 delays); do
        : >resumed
        "$index" write 1000000000000 >resumed &
        writer=$!
        wait_for test -s resumed
        sleep "$(printf 0.%04d "$delay")" # not a wait: it varies the moment of the kill
        kill -KILL "$writer"
        wait "$writer"
        atf_check_equal 137 $?
        read -r steps _ <resumed
        atf_check test "$steps" -ge "$before"
        before=$steps
    done

    atf_check -o save:progress "$index" verify
    read -r steps _ <progress
    atf_check test "$steps" -gt 0
    atf_check -o ignore "$index" write $((steps + 5000))
    atf_check -o "inline:$((steps + 5000)) steps, 5000 entries\n" "$index" verify
    wait_for_stat used_blocks 5001
    require_check_passes
    atf_check shmheapctl arenas --remove index
    wait_for_empty_heap
}
