# shellcheck shell=sh
# Each case is the function of the same name in cases.mjs, run under Node.

names=$(sed -n 's/^export async function \(.*\)().*/\1/p' "$TEST_SOURCE_DIR/tests/wasm/cases.mjs")
for name in $names; do
    test_case "$name"
    eval "${name}_body() { run_under_node $name; }"
done

run_under_node() {
    atf_check -o ignore env WASM_DIR="$TEST_BUILD_DIR/client/wasm" node --input-type=module \
        --eval "await (await import('$TEST_SOURCE_DIR/tests/wasm/cases.mjs')).$1()"
}
