# shellcheck shell=sh
# The keys of a tuned layout: how they may be written, and what is refused.

# keys KEY...: a file with one small heap.
keys() {
    printf '%s\n' '[heap default]' 'size = 8M' "$@" >conf
}

# is_refused PATTERN KEY...
is_refused() {
    pattern=$1
    shift
    keys "$@"
    atf_check -s exit:1 -e match:"$pattern" shmheapd --check-config --config conf
}

test_case a_layout_reads_the_same_however_it_is_typed
a_layout_reads_the_same_however_it_is_typed_body() {
    keys 'classes = 16..128 step 16' 'classes = 1024..4096 step 1536 reserve 5' 'pivots = 64, 1024'
    atf_check -o save:expected shmheapd --check-config --config conf
    atf_check grep -qx 'classes = 1024..4096 step 1536 reserve 5' expected
    atf_check -o file:expected shmheapd --check-config --config expected
    for classes in '16..128, 1K..4K step 1.5K reserve 5' '1k-4k step 1536 reserve 5, 16-128' \
        '"16 B .. 128 B STEP 16 1 KiB..4 kb Step 1536 Reserve 5"'; do
        keys "classes = $classes" 'pivots = 64 1K'
        atf_check -o file:expected shmheapd --check-config --config conf
    done
}

test_case an_impossible_layout_is_refused_with_the_reason
an_impossible_layout_is_refused_with_the_reason_body() {
    is_refused 'conf:4: classes: 128..256 overlaps 16..128' 'classes = 16..128' 'classes = 128..256'
    is_refused 'conf:3: classes: 64..64 overlaps 16..112' 'classes = 16..112 step 32, 64'
    is_refused '128..16 runs backwards' 'classes = 128..16'
    is_refused 'steps of 48 from 16 do not end at 128' 'classes = 16..128 step 48'
    is_refused '100 is not a positive multiple of 16' 'classes = 100'
    is_refused '0 is not a positive multiple of 16' 'classes = 16..32 step 0'
    is_refused '32K is above the largest possible class, 16 KiB' 'classes = 32K'
    is_refused 'that makes 65 classes, and a heap has at most 64' 'classes = 16..1K, 2K'
    is_refused 'expected a size such as 48 or 4K, found "by 16"' 'classes = 16..64 by 16'
    is_refused 'classes: expected a size' 'classes ='
    is_refused 'found "048"' 'classes = 16, 32,048'
    is_refused '"10,240" is not a count' 'classes = 16 reserve 10,240'
    is_refused '"-1" is not a count' 'reserve = -1'
    is_refused '"1 000" is not one count' 'reserve = 1 000'
    is_refused 'pivots: 64 follows 128' 'pivots = 128, 64'
    is_refused 'conf:1: .*pivot 128 is above the largest class, 64' 'classes = 64' 'pivots = 128'
    is_refused '"fast" is not flat, linear' 'reserve_growth = fast'
    is_refused 'acts at pivots, and there are none' 'reserve_growth = double'
    is_refused 'conf:1: heap "default": the layout reserves .*8404992 bytes.*its size, 8 MiB' \
        'classes = 1K reserve 8193'
    is_refused 'the reserve of class 32 grows past the limit' 'classes = 16, 32' 'pivots = 32' \
        'reserve = 4000000000' 'reserve_growth = double'
    is_refused 'a strict heap serves only what it reserves' 'strict = yes'
    is_refused 'min_split is above the limit' 'min_split = 2G'

    printf '[heap a]\nsize = 1T\novercommit = yes\nclasses = 16K reserve 67108864\n' >conf
    atf_check -s exit:1 -e match:'1 TiB does not fit in' shmheapd --check-config --config conf
}

reserves() {
    atf_check_equal "$2" "$(shmheapctl --heap "$1" stats --json | jq .reserved_bytes)"
}

test_case a_heap_keeps_the_layout_that_it_was_made_with
a_heap_keeps_the_layout_that_it_was_made_with_body() {
    keys 'classes = 1K reserve 16'
    daemon_start --config conf
    atf_check -o ignore shmheapctl create made 1M 'classes=1K..2K step 1K' reserve=16 strict=yes
    atf_check -s exit:1 -e match:overlaps shmheapctl create other 1M classes=64,64
    kill -HUP "${daemon_pid:?}"
    wait_for grep -q 'reloaded conf' daemon.log

    keys 'classes = 1K reserve 32'
    kill -HUP "$daemon_pid"
    wait_for grep -q 'reload failed.*made with another layout' daemon.log
    daemon_kill
    daemon_start --config conf
    reserves default 16384
    atf_check -o ignore shmheapctl reset made
    reserves made 49152
    atf_check -o ignore shmheapctl reset default
    reserves default 32768
    daemon_stop
}
