# shellcheck shell=sh disable=SC2016
# Completion as it is typed into an interactive bash.

tab=$(printf '\t')

# type_lines: types the input, with % for the tab key. A line runs a function that prints its words.
type_lines() {
    {
        echo ". '$TEST_SOURCE_DIR/client/ctl/completion.bash'"
        echo 'show() { if ((BASH_SUBSHELL)); then command "$@"; else printf "<%s>" "${@:2}"; echo; fi; }'
        echo 'shmheapctl() { show shmheapctl "$@"; }; shmheapd() { show shmheapd "$@"; }'
        tr % "$tab"
    } | LC_ALL=C.UTF-8 INPUTRC=/dev/null bash --norc -i 2>terminal
}

# require_completion TYPED WORDS
require_completion() {
    atf_check_equal "$(printf '%s\n' "$1" | type_lines)" "$2"
}

test_case commands_options_and_files_complete_with_no_daemon
commands_options_and_files_complete_with_no_daemon_body() {
    export SHMHEAP_SOCKET="$PWD/socket"
    touch 'my file'
    require_completion 'shmheapctl --js%cli%' '<--json><clients>'
    require_completion 'shmheapctl --socket my%map --b%fi%' '<--socket><my file><map><--by><fill>'
    require_completion 'shmheapctl map --by=ow%' '<map><--by=owner>'
    require_completion 'shmheapctl top --sor%g%' '<top><--sort><growth>'
    require_completion 'shmheapctl trace lea%' '<trace><leaks>'
    require_completion 'shmheapctl put my% my%' '<put><my><my file>'
    require_completion 'shmheapctl stats --sv%' '<stats><--sv>'
    require_completion 'shmheapd --conf%my%--ch%' '<--config><my file><--check-config>'
}

# offers LINE: what the tab key would list at the end of the line.
offers() {
    COMP_LINE=$1 COMP_POINT=${#1} bash -c '. "$0"
        _shmheap_complete "${COMP_LINE%% *}" "${COMP_LINE##* }"
        printf "%s\n" "${COMPREPLY[@]}"' "$TEST_SOURCE_DIR/client/ctl/completion.bash"
}

# The sources are the measure here, since the completion goes by --help.
test_case every_command_and_option_is_offered
every_command_and_option_is_offered_body() {
    (cd "$TEST_SOURCE_DIR/client/ctl" && cat command*.c objects.c) >source
    sed -n 's/^const struct command command_\([a-z]*\) = .*/\1/p' source | sort >commands
    atf_check -o match:stats cat commands
    atf_check_equal "$(offers 'shmheapctl ' | sort)" "$(cat commands)"

    sed -En 's/.*\{"([a-z-]*)", (NULL|"[^"]*"),.*/--\1/p' source | sort -u >options
    while read -r command; do
        offers "shmheapctl $command -"
    done <commands | sort -u >offered
    atf_check diff options offered
}

test_case heaps_and_names_come_from_the_daemon_that_the_line_names
heaps_and_names_come_from_the_daemon_that_the_line_names_body() {
    daemon_start --size 1M
    atf_check -o ignore shmheapctl create frames 1M
    atf_check -o ignore shmheapctl --heap frames put first /dev/null
    atf_check -o ignore shmheapctl put fallback /dev/null
    atf_check -o ignore shmheapctl put -- -dash /dev/null
    require_completion 'shmheapctl grow f%' '<grow><frames>'
    require_completion 'shmheapctl --heap=f%rm f%f%' '<--heap=frames><rm><first><first>'
    require_completion 'shmheapctl get %' '<get><fallback>'
    require_completion 'shmheapctl get -- -%' '<get><--><-dash>'
    export SHMHEAP_SOCKET="$PWD/elsewhere"
    require_completion 'shmheapctl --socket socket get f%' '<--socket><socket><get><fallback>'
    daemon_stop
}

test_case names_stay_text_however_the_word_is_quoted
names_stay_text_however_the_word_is_quoted_body() {
    daemon_start --size 1M
    cat >names <<'EOF'
a$(touch ran)
b`touch ran`;touch ran
c two  words & a * > ran
d'single'
e"double"
f\x41\\
g!! ~ {1,2} #
h:key=value@host
iβήτα
EOF
    while IFS= read -r name; do
        atf_check -o ignore shmheapctl put "$name" /dev/null
        for quote in '' \' \"; do
            printf 'shmheapctl get %s%.1s%%\n' "$quote" "$name" >>typed
            printf '<get><%s>\n' "$name" >>expected
        done
    done <names
    printf '%s\n' 'shmheapctl get h:key=v%' 'shmheapctl get c\ two\%' >>typed
    printf '<get><%s>\n' 'h:key=value@host' 'c two  words & a * > ran' >>expected
    type_lines <typed >completed
    atf_check diff expected completed

    atf_check -o ignore shmheapctl put "$(printf 'j\033[2J\ntouch ran')" /dev/null
    require_completion 'shmheapctl get j%%' '<get><j>'
    atf_check test ! -e ran
    daemon_stop
}
