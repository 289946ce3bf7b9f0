# shellcheck shell=sh
# Programs written by others, with their malloc on a shmheap.

shim=$TEST_BUILD_DIR/tests/preload/libshmheap-malloc.so
run=$TEST_SOURCE_DIR/tests/preload/programs/run.sh
scale=10000

# The job really used the heap, and its exit gave everything back.
require_heap_was_used() {
    atf_check test "$(stats_field high_water_bytes)" -gt $((1 << 20))
    wait_for_empty_heap
}

require_same_output() {
    daemon_start --size 1G
    atf_check -o save:expected "$run" "$1" "$scale" ""
    atf_check test -s expected
    atf_check -o file:expected "$run" "$1" "$scale" "$shim"
    require_heap_was_used
}

test_case sqlite3_gives_the_same_output_as_on_glibc
sqlite3_gives_the_same_output_as_on_glibc_body() {
    require_same_output sqlite3
}

test_case sort_gives_the_same_output_as_on_glibc
sort_gives_the_same_output_as_on_glibc_body() {
    atf_check "$run" sort-input "$scale" ""
    require_same_output sort
}

test_case python3_gives_the_same_output_as_on_glibc
python3_gives_the_same_output_as_on_glibc_body() {
    require_same_output python3
}

# require_stress_ng_passes OPERATIONS LARGEST_BLOCK BLOCKS_PER_THREAD
# stress-ng restarts a worker that crashes and may still exit 0, so its log is read too.
require_stress_ng_passes() {
    daemon_start --size 2G
    atf_check -o save:log env LD_PRELOAD="$shim" stress-ng --malloc 2 --malloc-pthreads 3 --verify \
        --malloc-ops "$1" --malloc-bytes "$2" --malloc-max "$3" --seed 1 --timeout 100 \
        --stdout --verbose --metrics-brief
    cat log
    atf_check -o ignore grep ' successful run completed' log
    atf_check -s exit:1 grep -Ei 'fail|error|died|restart|skip' log
    atf_check test "$(awk '$2 == "metrc:" && $4 == "malloc" { print $5; exit }' log)" -ge "$1"
    require_heap_was_used
}

test_case stress_ng_verifies_small_blocks_in_threads
stress_ng_verifies_small_blocks_in_threads_body() {
    require_stress_ng_passes 200000 4K 2048
}

test_case stress_ng_verifies_large_blocks_in_threads
stress_ng_verifies_large_blocks_in_threads_body() {
    require_stress_ng_passes 10000 512K 64
}

test_case a_forked_child_does_not_share_its_parents_blocks
a_forked_child_does_not_share_its_parents_blocks_body() {
    daemon_start --size 1G
    atf_check env LD_PRELOAD="$shim" preload-forker
    require_heap_was_used
}

test_case without_a_daemon_the_program_does_not_run
without_a_daemon_the_program_does_not_run_body() {
    atf_check -s exit:125 -e match:"shmheap-malloc: .*$PWD/absent" \
        env SHMHEAP_SOCKET="$PWD/absent" LD_PRELOAD="$shim" echo ran
}
