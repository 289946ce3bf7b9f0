# shellcheck shell=sh
# The benchmarks run and report. How fast anything was is never judged here.

bench=$TEST_BUILD_DIR/tests/bench/shmheap-bench

# iceoryx is left out: a machine can run only one RouDi.
test_case every_suite_reports_figures_and_cleans_up
every_suite_reports_figures_and_cleans_up_body() {
    mkdir scratch
    for selector in alloc/remote alloc/processes tail memory recovery sharing scaling/names \
        scaling/clients scaling/snapshot channels/sleeping arenas/small \
        inspection/mixed probes/pair debugging/stackless programs/sort python/read vectors/small wasm; do
        atf_check -o match:'^\| .* [0-9.]+ (ns|us|ms|%) \|' -o not-match:' -?(nan|inf)' \
            env TMPDIR="$PWD/scratch" "$bench" --quick "$selector"
    done
    atf_check rmdir scratch
}

test_case the_chart_shows_the_figures_of_the_table
the_chart_shows_the_figures_of_the_table_body() {
    atf_check -o save:table "$bench" --quick --chart chart.svg alloc/pair
    atf_check -o save:labels /usr/bin/python3 -c \
        'import xml.etree.ElementTree as tree; print(*tree.parse("chart.svg").getroot().itertext())'
    grep -Eo '[0-9.]+ ns' table | sort -u >from-table
    grep -Eo '[0-9.]+ ns' labels | sort -u >from-chart
    atf_check test -s from-table
    atf_check cmp from-table from-chart
}

test_case a_misspelt_name_lists_the_choices
a_misspelt_name_lists_the_choices_body() {
    atf_check -s exit:2 -e match:"no suite 'aloc'" -e match:'^  alloc ' "$bench" aloc
    atf_check -s exit:2 -o ignore -e match:'cases are: pair churn' "$bench" alloc/pear
}
