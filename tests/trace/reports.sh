# shellcheck shell=sh

header=version,size,class,count,fallbacks,requested_bytes,occupied_bytes,peak_blocks

record_write() {
    printf '%s\n' "$header" "$@"
}

test_case records_are_added_up
records_are_added_up_body() {
    record_write 1,100000,0,1,0,100000,102400,1 1,100,112,10,0,1000,1120,2 1,,,3,,,, >a
    record_write 1,100,112,5,1,500,576,5 >b
    record_write 1,100,112,15,1,1500,1696,7 1,100000,0,1,0,100000,102400,1 1,,,3,,,, >sum
    atf_check -o file:sum shmheapctl trace sizes --from a --from b --csv
    cat a b | atf_check -o file:sum shmheapctl trace sizes --from - --csv
    atf_check -o match:'^ +100 +112 +15 +1 +1.4 KiB +1.6 KiB +11.6% +7$' \
        -o match:'^100,000 +run ' -o match:'^ +total +- +16 ' -o match:'^3 allocations dropped' \
        shmheapctl trace sizes --from sum
    atf_check -o save:json shmheapctl trace sizes --from sum --json
    atf_check -o inline:'[3,1696]\n' jq -c '[.dropped, .sizes[0].occupied_bytes]' json
}

# The texts of a chart, which must be well-formed XML.
chart_texts() {
    atf_check -o ignore shmheapctl trace sizes --from "$1" --chart chart.svg
    atf_check -o save:texts python3 -c 'import xml.etree.ElementTree as tree
print(*tree.parse("chart.svg").getroot().itertext(), sep="")'
    atf_check -o not-match:'nan|inf' cat chart.svg
}

test_case the_chart_has_a_line_for_each_size_or_else_for_each_class
the_chart_has_a_line_for_each_size_or_else_for_each_class_body() {
    record_write >empty
    chart_texts empty
    atf_check -o ignore shmheapctl --chart first.svg trace sizes --from empty
    atf_check cmp chart.svg first.svg
    record_write 1,100,112,10,0,1000,1120,2 1,0,16,1,0,0,16,1 >few
    chart_texts few
    atf_check -o match:'^100$' -o match:'^1.0 KiB, 11% waste$' -o match:'100% waste' cat texts
    record_write >many
    seq 897 1024 | sed 's/.*/1,&,1024,1,0,&,1024,1/' >>many
    chart_texts many
    atf_check -o match:'^897 to 1,024$' -o match:'^128 KiB, 6% waste$' cat texts
}

test_case a_bad_record_is_refused_with_its_line
a_bad_record_is_refused_with_its_line_body() {
    while IFS='|' read -r row cause; do
        record_write "$row" >bad
        atf_check -s exit:1 -e match:"line 2 of bad: .*$cause" \
            shmheapctl trace sizes --from bad --chart chart.svg
    done <<END
1,2,3|fewer than 8
1,1,16,1,0,1,16,1,1|more than 8
2,1,16,1,0,1,16,1|version is not 1
1,-1,16,1,0,1,16,1|not a whole number
1,1,16,1,0,1,99999999999999999999,1|not a whole number
1,1,16,1,,1,16,1|is empty
1,32,32,1,0,32,16,1|less than requested
END
    atf_check test ! -e chart.svg
    atf_check -s exit:1 -e match:'cannot write absent/chart.svg' \
        shmheapctl trace sizes --chart absent/chart.svg
}

test_case wrong_usage_is_refused
wrong_usage_is_refused_body() {
    atf_check -s exit:2 -e match:'leaks, faults or sizes' shmheapctl trace everything
    atf_check -s exit:2 -e match:'--pid takes a whole number' shmheapctl trace leaks --pid 1x
    atf_check -s exit:2 -e match:'--csv does not go with' shmheapctl trace leaks --csv
    atf_check -s exit:2 -e match:'--pid does not go with' shmheapctl trace sizes --from a --pid 1
}
