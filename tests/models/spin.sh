# shellcheck shell=sh
# One case for each model in this folder.

for model in "$TEST_SOURCE_DIR"/tests/models/*.pml; do
    case_name=$(basename "$model" .pml)_model_holds_and_fails_without_each_key_step
    test_case "$case_name"
    eval "${case_name}_body() { verify \"\$TEST_SOURCE_DIR/tests/models/${model##*/}\"; }"
done

verify() {
    "$TEST_SOURCE_DIR/tests/models/verify.sh" "$1" || atf_fail "${1##*/} is not verified"
}
