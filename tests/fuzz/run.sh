#!/bin/bash
# Runs each fuzz target in turn for $FUZZ_SECONDS of processor time. Its corpus, its log and any
# input that fails are kept in the current directory.
#
# usage: run.sh DIRECTORY [-OPTION...] TARGET...
# The targets are in DIRECTORY, and the options are libFuzzer's.
set -euo pipefail

sources=$(dirname "$(readlink -f "$0")")
programs=$1
shift

options=(-timeout=0 -close_fd_mask=2 -max_len=1024 -print_final_stats=1 -print_funcs=0
    -report_slow_units=86400 -reload=0)
while [[ $1 == -* ]]; do
    options+=("$1")
    shift
done

export FUZZ_SECONDS=${FUZZ_SECONDS:-600} FUZZ_CORPUS UBSAN_OPTIONS=print_stacktrace=1
status=0
for target in "$@"; do
    FUZZ_CORPUS=$target.corpus
    mkdir -p "$FUZZ_CORPUS"
    own=("-artifact_prefix=$PWD/$target.")
    [[ ! -f $sources/$target.dict ]] || own+=("-dict=$sources/$target.dict")

    if "$programs/$target" "${options[@]}" "${own[@]}" "$FUZZ_CORPUS" >"$target.log" 2>&1; then
        echo "$target: no finding in $(awk '/_executed_units/ { print $2 }' "$target.log") runs"
    else
        status=1
        grep -v '^#[0-9]' "$target.log" | tail -n 100
        echo "$target: FAILED; to repeat it, give the file named above to $programs/$target"
    fi
done
exit "$status"
