# shellcheck shell=sh
# lib/ makes no system calls and has no globals.

test_case it_needs_only_what_the_compiler_itself_may_call
it_needs_only_what_the_compiler_itself_may_call_body() {
    atf_check ld -r --whole-archive "$TEST_BUILD_DIR/lib/libheap.a" -o lib.o
    atf_check -o match:' T block_alloc$' -o save:symbols nm lib.o
    sed -n 's/^ *U //p' symbols >needed
    atf_check -s exit:1 grep -Evx 'mem(cmp|cpy|move|set)|__stack_chk_fail|_GLOBAL_OFFSET_TABLE_' needed
}

test_case it_has_no_writable_data
it_has_no_writable_data_body() {
    atf_check ld -r --whole-archive "$TEST_BUILD_DIR/lib/libheap.a" -o lib.o
    atf_check -o match:'^\.text +[1-9]' -o not-match:'^\.(data|data\.rel|data\.rel\.local|t?bss) +[1-9]' \
        size -A lib.o
}
