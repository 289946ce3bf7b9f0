# shellcheck shell=sh
# shmheapctl suggest.

# record SIZE:CLASS:PEAK...: each block was allocated once.
record() {
    echo version,size,class,count,fallbacks,requested_bytes,occupied_bytes,peak_blocks
    for row in "$@"; do
        echo "$row" | awk -F: -v OFS=, '{ print 1, $1, $2, $3, 0, 0, 0, $3 }'
    done
}

# suggests EXPECTED FILTER ARGUMENT...
suggests() {
    expected=$1 filter=$2
    shift 2
    atf_check_equal "$expected" "$(shmheapctl suggest --json "$@" | jq -c "$filter")"
}

classes='[.classes[] | [.block_size, .reserve]]'

test_case classes_fit_the_sizes_and_the_saving_is_in_whole_slabs
classes_fit_the_sizes_and_the_saving_is_in_whole_slabs_body() {
    # 6,300 blocks take 100 slabs of 63, against 124 of 51.
    record 24:32:20480 1030:1280:6300 100000:0:2 >sizes
    suggests '[[32,20480],[1040,6300]]' "$classes" sizes
    suggests "[$((134 * 65536 + 204800)),$((110 * 65536 + 204800)),$((110 * 65536)),204800]" \
        '[.recorded.peak_bytes, .suggested.peak_bytes, .reserved_bytes, .run_bytes]' sizes
    atf_check -o match:'that saves 1.5 MiB \(17.5%\)' -o match:'wastes 3.1% .* against 19.5%' \
        -o match:'^classes = 1040 reserve 6300$' -o match:'take 200 KiB as runs' \
        shmheapctl suggest <sizes
    suggests '[[32,40960],[1040,12600]]' "$classes" sizes sizes
}

test_case a_rare_size_shares_the_slabs_of_a_larger_one
a_rare_size_shares_the_slabs_of_a_larger_one_body() {
    record 0:16:1 40:48:2 1024:1024:61 >sizes
    suggests '[[1024,64]]' "$classes" sizes
}

test_case fewer_classes_merge_the_sizes_that_cost_least
fewer_classes_merge_the_sizes_that_cost_least_body() {
    record 64:64:10240 1024:1024:640 2048:2048:320 >sizes
    suggests '[[64,10240],[2048,960]]' "$classes" --classes 2 sizes
    atf_check -o match:'that costs 640 KiB more' shmheapctl suggest --classes 2 sizes
    atf_check -o match:'that saves nothing' shmheapctl suggest sizes
}

test_case a_recorded_client_fits_a_strict_heap_of_the_suggested_layout
a_recorded_client_fits_a_strict_heap_of_the_suggested_layout_body() {
    daemon_start --size 32M
    random_bytes 9000 >data
    for name in 1 2 3 4 5 6 7 8; do
        SHMHEAP_SIZES=$PWD/sizes atf_check shmheapctl put "$name" data
    done
    daemon_stop

    printf '[heap default]\nsize = 32M\nstrict = yes\n' >conf
    shmheapctl suggest sizes >>conf
    daemon_start --config conf
    for name in 1 2 3 4 5 6 7 8; do
        atf_check shmheapctl put "$name" data
    done
    suggests "$(stats_field reserved_bytes)" .reserved_bytes sizes
    atf_check_equal $((8 * 9008)) "$(stats_field used_bytes)"
    daemon_stop
}

test_case a_record_that_gives_no_layout_is_refused_with_the_reason
a_record_that_gives_no_layout_is_refused_with_the_reason_body() {
    record 100000:0:2 >large
    atf_check -s exit:1 -e match:'no block of up to 16 KiB' shmheapctl suggest large
    atf_check -s exit:1 -e match:'no block of up to 16 KiB' shmheapctl suggest /dev/null
    for row in 16:16:18446744073709551615 18446744073709551615:0:1 16:16:5000000000; do
        record "$row" >huge
        atf_check -s exit:1 -e match:'more than a heap can hold' shmheapctl suggest huge
    done
    echo hello >text
    atf_check -s exit:1 -e match:'line 1 of text' shmheapctl suggest text large
    atf_check -s exit:2 -e match:'from 1 to 64' shmheapctl suggest --classes 65 large
}
