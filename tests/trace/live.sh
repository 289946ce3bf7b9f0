# shellcheck shell=sh disable=SC2016

# A uprobe fires in every process that maps its file, so each case probes copies of its own.
stage() {
    capabilities=$(sed -n 's/^CapEff:[[:space:]]*/0x/p' /proc/self/status)
    [ $((capabilities >> 21 & 1)) = 1 ] || atf_skip "needs CAP_SYS_ADMIN"
    [ -r /sys/kernel/btf/vmlinux ] || atf_skip "needs a kernel with CONFIG_DEBUG_INFO_BTF"
    [ -r /sys/bus/event_source/devices/uprobe ] || atf_skip "needs CONFIG_UPROBE_EVENTS"
    mkdir own
    cp "$TEST_BUILD_DIR/client/libshmheap.so.0" "$TEST_BUILD_DIR/daemon/shmheapd" own
    export LD_LIBRARY_PATH="$PWD/own"
    PATH=$PWD/own:$PATH
    daemon_start --size 64M
}

# Detaching takes the kernel two seconds, so the sanitizer build leaves out the cases that take the
# CLI through no further code.
plain_case() {
    [ -n "$TEST_CFLAGS" ] || test_case "$1"
}

tracer_is_ready() {
    grep -qs '^Tracing' errors && return
    process_is_gone "$tracer" || return
    ! grep -E 'bpf\(\)|kernel (needs|lacks)' errors >obstacle || atf_skip "$(cat obstacle)"
    atf_fail "the tracer ended: $(cat errors)"
}

trace_start() {
    rm -f errors
    shmheapctl trace "$@" >report 2>errors &
    tracer=$!
    wait_for tracer_is_ready
}

trace_wait() {
    wait "$tracer" || atf_fail "the tracer failed: $(cat errors)"
    cat errors report
}

trace_stop() {
    kill -INT "$tracer"
    trace_wait
}

pauses_are() {
    [ "$(grep -c paused "$1.out")" = "$2" ]
}

# subject_start NAME STEP...: runs a subject up to its first pause, and sets $subject.
subject_start() {
    name=$1
    shift
    : >"$name.out"
    "${program:-trace-subject}" "$@" >>"$name.out" &
    subject=$!
    wait_for pauses_are "$name" 1
}

# subject_resume NAME PID: runs it to its next pause.
subject_resume() {
    pauses=$(grep -c paused "$1.out")
    kill -USR1 "$2"
    wait_for pauses_are "$1" $((pauses + 1))
}

line_of() {
    grep -nF "/* $1 */" "$TEST_SOURCE_DIR/tests/trace/subject.c" | cut -d: -f1
}

# report_has FILTER JSON
report_has() {
    atf_check -o "inline:$2\n" jq -c "$1" report
}

finish() {
    for pid in "$@"; do
        kill -USR1 "$pid"
        wait "$pid" || atf_fail "a subject failed"
    done
    daemon_stop
}

require_planted_leak() {
    report_has '[.bytes, .blocks, (.stacks | length), .dropped]' '[100000,100,1,0]'
    report_has '[.stacks[0].frames[:3][] | .function, .line]' "$(printf \
        '["entry_new",%d,"request_serve",%d,"leak",%d]' \
        "$(line_of 'the leak')" "$(line_of 'the inlined call')" "$(line_of 'the outer call')")"
}

test_case a_planted_leak_is_found_in_a_running_client
a_planted_leak_is_found_in_a_running_client_body() {
    stage
    subject_start a hold-runs pause leak pause
    trace_start leaks
    subject_resume a "$subject"
    trace_stop
    atf_check -o match:'^500 allocations in .*: 400 freed \(0 by another process\), 0 dropped' \
        -o match:"^97.6 KiB in 100 blocks, .*, by trace-subject \\(pid $subject\\)" \
        -o match:"^    entry_new at .*/subject.c:$(line_of 'the leak')\$" \
        -o match:'^    main at ' -o match:'^    _start ' -o not-match:'hold_runs|shmheap_' cat report
    atf_check -o inline:'1\n' grep -c . errors
    finish "$subject"
}

plain_case pid_selects_one_process_with_all_its_threads
pid_selects_one_process_with_all_its_threads_body() {
    stage
    subject_start other pause hold-runs pause
    other=$subject
    subject_start a pause leak-in-thread pause
    trace_start leaks --pid "$subject" --json
    subject_resume other "$other"
    subject_resume a "$subject"
    trace_stop
    require_planted_leak
    finish "$subject" "$other"
}

plain_case a_statically_linked_client_is_traced
a_statically_linked_client_is_traced_body() {
    stage
    cp "$TEST_BUILD_DIR/tests/trace-subject-static" own
    program="trace-subject-static"
    subject_start a pause leak pause
    trace_start leaks --json
    subject_resume a "$subject"
    trace_stop
    require_planted_leak
    finish "$subject"
}

plain_case blocks_are_followed_to_other_processes_and_the_reaper
blocks_are_followed_to_other_processes_and_the_reaper_body() {
    stage
    # What a debug client has in quarantine is its own free, not the reaper's.
    export SHMHEAP_DEBUG=1
    subject_start victim pause leak hold-runs pause
    unset SHMHEAP_DEBUG
    victim=$subject
    subject_start sender pause send pause
    trace_start leaks --json
    subject_resume sender "$subject"
    atf_check trace-subject receive
    subject_resume victim "$victim"
    kill -KILL "$victim"
    wait "$victim"
    trace_stop
    # 19 messages, and the victim's 100 slots and 3 runs. The receiver took the rest.
    report_has '[.allocations, .frees, .foreign_frees, .blocks]' '[523,522,122,1]'
    report_has '.stacks[0] | [.pid, .frames[0].line]' "[$subject,$(line_of 'the message')]"
    report_has '.stacks[0].frames[0].path | endswith("subject")' true
    finish "$subject"
}

test_case a_block_keeps_its_stack_when_its_author_is_gone_and_it_has_moved
a_block_keeps_its_stack_when_its_author_is_gone_and_it_has_moved_body() {
    stage
    trace_start leaks --json
    # So that the tracer has only the path that the kernel sent.
    kill -STOP "$tracer"
    atf_check trace-subject publish
    kill -CONT "$tracer"
    atf_check -o save:compacted shmheapctl compact --json
    atf_check -o inline:'1\n' jq .moved_blocks compacted
    trace_stop
    report_has '[.bytes, .stacks[0].name, .stacks[0].frames[0].line]' \
        "[1048576,\"trace-subject\",$(line_of 'the named block')]"
    finish
}

test_case folded_stacks_keep_names_as_text_and_leave_other_heaps_out
folded_stacks_keep_names_as_text_and_leave_other_heaps_out_body() {
    stage
    atf_check -o ignore shmheapctl create second 16M
    subject_start a rename pause leak pause
    first=$subject
    trace_start leaks --folded
    export SUBJECT_HEAP=second
    subject_start b hold-runs pause
    subject_resume a "$first"
    trace_stop
    atf_check -o inline:'1\n' grep -c . report
    atf_check -o match:'^a\\x3bb\\x0a\\x1b\[31m;_start;.*;main \(subject.c:[0-9]+\);leak ' \
        -o match:";entry_new \\(subject.c:$(line_of 'the leak')\\) 100000\$" cat report
    finish "$first" "$subject"
}

plain_case dropped_allocations_are_counted_and_shown
dropped_allocations_are_counted_and_shown_body() {
    stage
    subject_start a pause hold-runs pause
    trace_start leaks --json --max-blocks 1
    subject_resume a "$subject"
    trace_stop
    report_has '[.allocations, .blocks, .dropped]' '[3,1,2]'
    atf_check -o match:'2 allocations dropped: .* raise --max-blocks' cat errors
    finish "$subject"
}

test_case faults_in_the_heap_are_counted_once_by_process_and_stack
faults_in_the_heap_are_counted_once_by_process_and_stack_body() {
    stage
    subject_start a pause touch fork vary pause touch pause
    trace_start faults --json
    events=$(find "/proc/$tracer/fd" -lname '*perf_event*' | wc -l)
    subject_resume a "$subject"
    # The child has inherited an event, and as a client it gets another.
    wait_for sh -c '[ "$(find "/proc/$0/fd" -lname "*perf_event*" | wc -l)" -gt "$1" ]' \
        "$tracer" "$events"
    subject_resume a "$subject"
    trace_stop
    report_has "[.stacks[] | select(.frames[0].line == $(line_of 'the first touch'))
        | [.faults, .metadata_faults, .frames[1].function, .pid == $subject]] | sort" \
        '[[300,0,"main",false],[300,0,"main",true]]'
    report_has '[.faults - .metadata_faults < 700, .metadata_faults > 0, .incomplete_stacks]' \
        '[true,true,0]'
    finish "$subject"
}

test_case the_kernel_and_the_client_record_the_same_sizes
the_kernel_and_the_client_record_the_same_sizes_body() {
    stage
    atf_check env SHMHEAP_SIZES=own.csv trace-subject leak hold-runs vary
    subject_start a pause leak hold-runs vary
    trace_start sizes --pid "$subject" --csv
    kill -USR1 "$subject"
    trace_wait
    atf_check -o file:report shmheapctl trace sizes --from own.csv --csv
    atf_check -o match:'^1,1000,1024,100,0,100000,102400,100$' \
        -o match:'^1,5000,5120,400,0,2000000,2048000,1$' -o match:'^1,40,48,1,1,40,256,1$' cat report
    finish
}

test_case what_is_missing_is_named
what_is_missing_is_named_body() {
    stage
    atf_check -s exit:1 -e match:'lacks CAP_SYS_ADMIN.*SHMHEAP_SIZES' \
        setpriv --bounding-set -sys_admin --inh-caps -sys_admin shmheapctl trace sizes
    atf_check -s exit:1 -e match:'needs CONFIG_DEBUG_INFO_BTF' unshare --mount \
        sh -c 'mount -t tmpfs none /sys/kernel/btf && shmheapctl trace faults'
    atf_check -s exit:1 -e match:'needs CONFIG_UPROBE_EVENTS' unshare --mount \
        sh -c 'mount -t tmpfs none /sys/bus/event_source/devices && shmheapctl trace leaks'
    atf_check -s exit:1 -e match:"no process $$ that has the heap" shmheapctl trace leaks --pid $$
    finish
}
