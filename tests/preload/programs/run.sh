#!/bin/sh
# Runs one real program on a fixed job, in the current directory. The tests and the benchmark share
# these jobs.
#
# usage: run.sh JOB SCALE PRELOAD
set -eu

here=${0%/*} job=$1 scale=$2 preload=$3
export LC_ALL=C

case $job in
sqlite3)
    set -- sqlite3 -init /dev/null -bail :memory: ".parameter set @rows $scale" ".read '$here/orders.sql'"
    ;;
sort-input)
    [ -f lines.txt ] || awk -v lines=$((scale * 3)) 'BEGIN {
        for (n = 1; lines--; n = n * 16807 % 2147483647) print n % 1000, n, "line", lines
    }' >lines.txt
    exit
    ;;
sort)
    set -- sort --parallel=2 -k1,1n -k2,2 lines.txt
    ;;
python3)
    # Left to itself, Python serves small objects from its own pools.
    export PYTHONMALLOC=malloc
    set -- /usr/bin/python3 "$here/objects.py" "$scale"
    ;;
stress-ng)
    set -- stress-ng --malloc 1 --malloc-pthreads 3 --malloc-ops $((scale * 10)) --malloc-bytes 2K \
        --malloc-max 2048 --malloc-touch --verify --seed 1 --timeout 100 --quiet
    ;;
*)
    echo "run.sh: there is no job '$job'" >&2
    exit 2
    ;;
esac
LD_PRELOAD=$preload exec "$@"
