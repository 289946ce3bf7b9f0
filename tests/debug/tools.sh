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

test_case a_frame_leads_to_its_source_line
a_frame_leads_to_its_source_line_body() {
    prepare
    SHMHEAP_DEBUG=depth=1 ./misuser overrun
    shmheapctl leaks >listed
    line=$(grep -n 'shmheap_alloc(heap, 100)' "$TEST_SOURCE_DIR/tests/debug/outside/misuser.c")
    atf_check -o "match:misuser.c:${line%%:*}\b" \
        addr2line -e misuser "$(sed -n 's/^    #0 main (.*misuser+\(0x[0-9a-f]*\)).*/\1/p' listed)"
    # Only a build with tracing has libdw.
    if [ -e "$TEST_BUILD_DIR/tests/trace-live" ]; then
        atf_check grep -q "#0 main .* at .*misuser.c:${line%%:*}$" listed
        atf_check -o "inline:${line%%:*}\n" -x 'shmheapctl leaks --json | jq .leaks[0].stack[0].line'
    fi
    daemon_stop
}
