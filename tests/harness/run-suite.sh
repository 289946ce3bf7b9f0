#!/bin/bash
# Runs the suite under Kyua, shows the output of what failed, and ends with the counts, which it
# also leaves in DIRECTORY/counts.
#
# usage: run-suite.sh DIRECTORY [FILTER...]
# A filter is part of a program's name, or PROGRAM:CASE.
set -euo pipefail

cd "$1"
shift
rm -f results.db counts

selected=()
for filter in "$@"; do
    if [[ $filter == *:* ]]; then
        selected+=("$filter")
    elif programs=$(sed -n 's/.*name="\([^"]*\)".*/\1/p' Kyuafile | grep -F -- "${filter//\//-}"); then
        mapfile -t -O "${#selected[@]}" selected <<<"$programs"
    else
        echo "no test program has '$filter' in its name; see $PWD/Kyuafile" >&2
        exit 2
    fi
done

# Kyua refuses a program that is named twice.
((${#selected[@]} == 0)) || mapfile -t selected < <(printf '%s\n' "${selected[@]}" | sort -u)

run_kyua() {
    kyua --config=none --logfile=/dev/null --variable="parallelism=${TEST_JOBS:-$(nproc)}" "$@"
}

count() {
    run_kyua db-exec --no-headers --results-file=results.db \
        "SELECT COUNT(*) FROM test_results WHERE result_type $1"
}

status=0
run_kyua test --results-file=results.db "${selected[@]}" || status=$?
if ((status != 0)); then
    run_kyua report --results-file=results.db --verbose --results-filter=broken,failed |
        sed -e '/^===> Execution context/,/^===> /{/^===> [^E]/!d}' -e '/^Metadata:/,/^$/d'
fi

echo "$(count "= 'passed'") passed, $(count "NOT IN ('passed', 'skipped')") failed," \
    "$(count "= 'skipped'") skipped" | tee counts
exit "$status"
