#!/bin/bash
# A writer publishes a file and is killed; a reader finds the bytes; nothing leaks. Every claim is
# checked, and the script fails if one is false.
#
# usage: demo.sh BUILD_DIRECTORY [FILE]
set -euo pipefail

PATH=$1/daemon:$1/client/ctl:$1/docs/examples:$PATH
file=${2-$BASH}
shown=$(printf %q "$file")

fail() {
    echo "demo: $*" >&2
    exit 1
}

step() {
    printf '\n%s\n' "$*"
}

say() {
    echo "   $*"
}

show() {
    say "\$ $*"
    "$@" | sed 's/^./   &/'
}

stat_of() {
    shmheapctl stats --json | jq -er ".$1"
}

stat_is() {
    [[ $(stat_of "$1" 2>/dev/null) == "$2" ]]
}

# await WHAT COMMAND...
await() {
    local deadline=$((SECONDS + 30))

    until "${@:2}"; do
        kill -0 "$daemon" 2>/dev/null || fail "shmheapd exited: $(cat "$scratch/log")"
        ((SECONDS < deadline)) || fail "gave up waiting for $1"
        sleep 0.01
    done
}

clean_up() {
    trap '' INT TERM HUP
    jobs -p | xargs -r kill 2>/dev/null || true
    wait
    rm -rf "$scratch"
}

[[ -e $file ]] || fail "cannot read $shown: there is no such file"
[[ -f $file ]] || fail "cannot use $shown: it is not a regular file"
[[ -r $file ]] || fail "cannot read $shown: permission denied"

# The file, and room for the writer's other blocks.
heap_mib=$(($(stat -L -c %s -- "$file") / 1048576 + 128))
available_mib=$(awk '$1 == "MemAvailable:" { print int($2 / 1024) }' /proc/meminfo)
((heap_mib <= available_mib)) ||
    fail "cannot hold $shown: it needs $heap_mib MiB of memory and $available_mib are available"

scratch=$(mktemp -d)
trap clean_up EXIT
export SHMHEAP_SOCKET=$scratch/socket

step "1. Start a private daemon with a $heap_mib MiB heap."
shmheapd --size "${heap_mib}M" 2>"$scratch/log" &
daemon=$!
await "the daemon" stat_is used_blocks 0

step "2. A writer reads $shown into the heap and publishes it as \"demo\"."
mkfifo "$scratch/ready"
demo-writer demo <"$file" >"$scratch/ready" &
writer=$!
read -r length ref others <"$scratch/ready" || fail "the writer did not publish the file"
say "Process $writer published $length bytes in block $ref."
say "It holds $others other blocks, and replaces them as fast as it can."
show shmheapctl clients
before=$(stat_of used_blocks)
((before > others / 2)) || fail "the heap shows only $before blocks in use"

step "3. Kill the writer with SIGKILL in mid-allocation."
status=0
{ kill -KILL "$writer" && wait "$writer"; } 2>/dev/null || status=$?
((status == 128 + 9)) || fail "the writer ended with status $status, not by the kill"
say "Process $writer is dead. It ran no cleanup."

step "4. A second process looks \"demo\" up and compares it with the file."
found=$(demo-reader demo <"$file") || fail "the reader did not find the file's bytes"
[[ $found == "$length $ref" ]] || fail "the reader found '$found', not '$length $ref'"
say "All $length bytes match, read in place from the same block, $ref: no copy."

step "5. The dead writer's other blocks come back."
await "the reaper" stat_is clients 0
stat_is used_blocks 1 || fail "$(stat_of used_blocks) blocks are in use; only the file's should be"
say "Blocks in use: $before before the kill, 1 now. The name holds it."
show shmheapctl stats
show shmheapctl check || fail "the check did not pass"

step "6. Remove the name, and the last block goes too."
show shmheapctl rm demo
await "the file's block" stat_is used_bytes 0
shmheapctl check >/dev/null || fail "the check did not pass"
say "0 bytes are in use."

step "The data outlived its writer, and nothing leaked."
