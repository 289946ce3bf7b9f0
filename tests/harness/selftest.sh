# shellcheck shell=sh
# The shell harness itself.

test_case a_seed_fixes_the_random_bytes
a_seed_fixes_the_random_bytes_body() {
    (TEST_SEED=1 random_bytes 1000) >first
    (TEST_SEED=1 random_bytes 1000) >again
    (TEST_SEED=2 random_bytes 1000) >other
    atf_check_equal 1000 "$(wc -c <first)"
    atf_check cmp first again
    atf_check -s exit:1 cmp -s first other
}
