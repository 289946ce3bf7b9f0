# shellcheck shell=sh
# One case for each fuzz target, with about half a second's worth of inputs.

for entry in attach:400 config:2000 control:1000 handshake:1000 segment:300 snapshot:2000; do
    case_name=${entry%:*}_target_survives_a_fixed_run
    test_case "$case_name"
    eval "${case_name}_body() { fuzz ${entry%:*} ${entry#*:}; }"
done

# fuzz TARGET RUNS
fuzz() {
    atf_check -o "inline:$1: no finding in $2 runs\n" \
        "$TEST_SOURCE_DIR/tests/fuzz/run.sh" "$TEST_BUILD_DIR/tests/fuzz" -seed=1 "-runs=$2" "$1"
}
