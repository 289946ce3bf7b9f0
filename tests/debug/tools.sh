# shellcheck shell=sh
# What AddressSanitizer and Valgrind see of a client in debug mode. The library is the plain build.

# prepare [COMPILER_FLAG...]: makes ./misuser and starts a daemon.
prepare() {
    atf_check cc -g "$@" -o misuser -I"$TEST_SOURCE_DIR/include" \
        "$TEST_SOURCE_DIR/tests/debug/outside/misuser.c" \
        -L"$TEST_BUILD_DIR/client" -Wl,-rpath,"$TEST_BUILD_DIR/client" -lshmheap
    daemon_start --size 1M
    export SHMHEAP_DEBUG=leaks=0
}

test_case address_sanitizer_sees_misused_blocks
address_sanitizer_sees_misused_blocks_body() {
    prepare -fsanitize=address
    for misuse in overrun use_after_free; do
        atf_check -s exit:1 -e 'match:ERROR: AddressSanitizer: use-after-poison' \
            -e "match:#0 .* in $misuse .*misuser.c" ./misuser $misuse
    done
    atf_check ./misuser none
    daemon_stop
}

watch() {
    atf_check "$@" valgrind -q --error-exitcode=9 --leak-check=no ./misuser "$misuse"
}

test_case valgrind_sees_misused_blocks
valgrind_sees_misused_blocks_body() {
    prepare
    misuse=overrun watch -s exit:9 -e 'match:Invalid read of size 1' -e 'match:at .*: overrun '
    misuse=use_after_free watch -s exit:9 -e 'match:Invalid read of size 1' \
        -e "match:is 8 bytes inside a block of size 100 free'd"
    misuse=uninitialised watch -s exit:9 -e 'match:depends on uninitialised value'
    misuse=none watch
    daemon_stop
}

test_case addr2line_takes_the_frames_of_a_report
addr2line_takes_the_frames_of_a_report_body() {
    prepare
    SHMHEAP_DEBUG=depth=1 ./misuser overrun
    shmheapctl leaks >listed
    line=$(grep -n 'shmheap_alloc(heap, 100)' "$TEST_SOURCE_DIR/tests/debug/outside/misuser.c")
    atf_check -o "match:misuser.c:${line%%:*}\b" \
        addr2line -e misuser "$(sed -n 's/^    #0 main (.*misuser+\(0x.*\))$/\1/p' listed)"
    daemon_stop
}
