#!/bin/bash
# usage: verify.sh [--full] MODEL.pml...
#
# Checks each model, then checks that each fault it declares makes it fail as declared. Works in
# the current directory, where a failure leaves the verifier and its trail.
set -euo pipefail

bounds=()
optimize=-O0 # compiling takes longer than the quick search does
if [[ ${1-} == --full ]]; then
    bounds=(-DFULL)
    optimize=-Og
    shift
fi

# search NAME FAULT: prints the verifier's report.
search() {
    FAULT=$2 "./$1" -a -n -b -m20000 -w22 2>&1
}

# fail NAME FAULT REPORT WHY
fail() {
    echo "$3"
    echo "$1: $4. To replay a trail: cd $PWD && FAULT=$2 ./$1 -r" >&2
    exit 1
}

for model in "$@"; do
    name=$(basename "$model" .pml)
    cp "$model" "$(dirname "$model")"/*.inc .
    spin "${bounds[@]}" -a "$name.pml"
    cc "$optimize" -w -DNOFAIR -DNOREDUCE -DMEMLIM=4096 -o "$name" pan.c

    report=$(search "$name" 0)
    [[ $report == *'errors: 0'* && $report != *'Search not completed'* ]] ||
        fail "$name" 0 "$report" "the model is not proved"
    echo "$name: holds in $(awk '/states, stored/ { print $1 }' <<<"$report") states"

    faults=$(sed -n 's|^#define \(\w*\) \([0-9]*\) */\* fails: \(.*\) \*/$|\1 \2 \3|p' "$model")
    [[ $faults ]] || fail "$name" 0 "" "the model declares no fault"
    while read -r fault number expected; do
        report=$(search "$name" "$number")
        verdict=$(sed -n 's/^pan:1: \(.*\) (at depth.*/\1/p' <<<"$report")
        [[ $verdict =~ $expected ]] ||
            fail "$name" "$number" "$report" "$fault should fail with '$expected'"
        echo "$name: with $fault, $verdict"
    done <<<"$faults"
done
