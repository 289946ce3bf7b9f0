# shellcheck shell=sh
# The demonstration that ./dev demo runs.

demo=$TEST_SOURCE_DIR/docs/examples/demo.sh

require_demo_succeeds_on() {
    atf_check -o match:"All $(wc -c <"$1") bytes match" -o match:'nothing leaked' \
        "$demo" "$TEST_BUILD_DIR" "$1"
}

test_case the_demo_needs_no_argument_and_cleans_up
the_demo_needs_no_argument_and_cleans_up_body() {
    mkdir scratch
    atf_check -o match:'nothing leaked' env TMPDIR="$PWD/scratch" "$demo" "$TEST_BUILD_DIR"
    atf_check rmdir scratch
}

test_case the_demo_takes_an_empty_file
the_demo_takes_an_empty_file_body() {
    : >empty
    require_demo_succeeds_on empty
}

test_case the_demo_takes_a_file_larger_than_its_spare_room
the_demo_takes_a_file_larger_than_its_spare_room_body() {
    truncate -s 150M large
    echo end >>large
    require_demo_succeeds_on large
}

test_case the_demo_takes_a_file_that_misreports_its_size
the_demo_takes_a_file_that_misreports_its_size_body() {
    require_demo_succeeds_on /proc/version
}

test_case the_demo_prints_an_odd_file_name_as_text
the_demo_prints_an_odd_file_name_as_text_body() {
    escape=$(printf '\033')
    echo contents >"-n ${escape}[2J"
    atf_check -o not-match:"$escape" -o match:'nothing leaked' \
        "$demo" "$TEST_BUILD_DIR" "-n ${escape}[2J"
}

test_case the_demo_refuses_what_it_cannot_use
the_demo_refuses_what_it_cannot_use_body() {
    truncate -s 8T vast
    atf_check -s exit:1 -e match:'absent: there is no such file' "$demo" "$TEST_BUILD_DIR" absent
    atf_check -s exit:1 -e match:'not a regular file' "$demo" "$TEST_BUILD_DIR" .
    atf_check -s exit:1 -e match:'vast: it needs .* MiB' "$demo" "$TEST_BUILD_DIR" vast
}

# This file holds something else each time it is read.
test_case the_demo_fails_when_the_bytes_differ
the_demo_fails_when_the_bytes_differ_body() {
    atf_check -s exit:1 -o not-match:'nothing leaked' -e match:'differs from the file' \
        "$demo" "$TEST_BUILD_DIR" /proc/sys/kernel/random/uuid
}
