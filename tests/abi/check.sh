# shellcheck shell=sh
# The library against its recorded ABI, which `./dev abi` writes.

abi=$TEST_SOURCE_DIR/tests/abi/abi.py

test_case the_library_keeps_the_recorded_abi
the_library_keeps_the_recorded_abi_body() {
    atf_check env -C "$TEST_BUILD_DIR" "$abi" record client/libshmheap.so \
        "$(realpath --relative-to="$TEST_BUILD_DIR" "$TEST_SOURCE_DIR/include")" "$PWD/now"
    "$abi" compare "$TEST_SOURCE_DIR/tests/abi" now || atf_fail "the ABI is broken"
}

# A later field could lie in the padding, where an older program leaves garbage.
test_case no_public_struct_has_padding
no_public_struct_has_padding_body() {
    atf_check cc -Wpadded -fsyntax-only -I"$TEST_SOURCE_DIR/include" "$TEST_SOURCE_DIR/include/shmheap.h"
}

# record_edited DIRECTORY SED_SCRIPT: of a small library, after an edit to it and the real headers.
record_edited() {
    cp -r "$TEST_SOURCE_DIR/include" .
    cat >library.c <<'EOF'
#include <shmheap.h>
struct shmheap { int secret; };
void *shmheap_alloc(shmheap *heap, size_t size) { return 0; }
int shmheap_stat(shmheap *heap, struct shmheap_stats *stats) { return heap->secret; }
void shmheap_close(shmheap *heap) {}
EOF
    sed -i "$2" library.c include/shmheap.h include/shmheap/channel.h
    atf_check cc -g -shared -nostdlib -Iinclude -o library.so library.c
    atf_check "$abi" record library.so include "$1"
}

# require_break SED_SCRIPT REPORT
require_break() {
    record_edited new "$1"
    atf_check -s exit:1 -o "match:$2" -e match:breaks "$abi" compare old new
}

append_field='s/uint64_t high_water_bytes;/& uint64_t appended;/'

test_case additions_and_private_changes_pass
additions_and_private_changes_pass_body() {
    record_edited old ''
    record_edited new "$append_field"'
        s/int secret;/long other; &/
        s/^void shmheap_close.*/& void shmheap_added(void) {}/
        s/^#define SHMHEAP_NAME_MAX.*/&\n#define SHMHEAP_ADDED 1/'
    for addition in appended shmheap_added SHMHEAP_ADDED; do
        atf_check grep -rqw "$addition" new
    done
    atf_check -o ignore "$abi" compare old new
}

test_case planted_breaks_fail
planted_breaks_fail_body() {
    record_edited old ''
    require_break '/^void shmheap_close/d' '1 Removed'
    require_break 's/\(shmheap_alloc(shmheap .heap, \)size_t/\1int/' shmheap_alloc
    require_break 's/uint64_t used_bytes;/uint64_t inserted; &/' "used_bytes' offset changed"
    require_break "$append_field; s/uint64_t used_blocks;/uint32_t used_blocks;/" used_blocks
    require_break 's/SHMHEAP_FULL_FAIL = 2/SHMHEAP_FULL_FAIL = 4/' 'FULL_FAIL is no longer 2'
}
