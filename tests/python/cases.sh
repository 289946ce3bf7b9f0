# shellcheck shell=sh
# Makes a case of every function test_NAME in tests/python/test_*.py.

# run_python MODULE NAME
run_python() {
    export PYTHONPATH="$TEST_BUILD_DIR/client/python:$TEST_SOURCE_DIR/tests/python"
    export PYTHONPYCACHEPREFIX="$TEST_BUILD_DIR/tests/pycache"
    export PYTHONMALLOC=debug OPENBLAS_NUM_THREADS=1
    unset PYTHONDONTWRITEBYTECODE
    printf '[heap default]\nsize = 6M\n[heap other]\nsize = 4M\nquota = 1M\n' >conf
    daemon_start --config conf
    (
        # The interpreter has no sanitizer of its own, and does not free everything as it exits.
        case $TEST_CFLAGS in *address*)
            LD_PRELOAD=$(cc -print-file-name=libasan.so)
            export LD_PRELOAD PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0
            ;;
        esac
        exec "$TEST_PYTHON" -X faulthandler -c "import support; support.run('$1', 'test_$2')"
    ) || atf_fail "Python exited with status $?"
    require_check_passes
    daemon_stop
}

while read -r module name; do
    test_case "$name"
    eval "${name}_body() { run_python $module $name; }"
done <<END
$(cd "$TEST_SOURCE_DIR/tests/python" && grep '^def test_' test_*.py |
    sed 's/\.py:def test_/ /; s/(.*//')
END
