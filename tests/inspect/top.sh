# shellcheck shell=sh
# top and colour, in the pseudo-terminal of a private tmux.
# shellcheck source=tests/inspect/support.sh
. "$TEST_SOURCE_DIR/tests/inspect/support.sh"

terminal() {
    tmux -u -f /dev/null -S tmux.socket "$@"
}

# terminal_start COMMAND: at 80 by 24. The server stays in the case's process group.
terminal_start() {
    tmux -u -f /dev/null -S tmux.socket -D </dev/null >tmux.log 2>&1 &
    terminal_pid=$!
    wait_for test -S tmux.socket
    SHELL=/bin/sh terminal new-session -d -x 80 -y 24 "unset NO_COLOR; $1; echo \"status \$?\"; cat"
}

terminal_stop() {
    terminal kill-server
    wait "$terminal_pid"
}

screen_has() {
    terminal capture-pane -p >screen && has screen "$@"
}

first_holder_is() {
    screen_has HOLDER && sed -n 7p screen | grep -q " $1$"
}

screen_has_colour() {
    terminal capture-pane -p -e | grep -qE "$(printf '\033')\[([0-9]+;)*(3|4|9|10)[0-7][;m]"
}

grows_first() {
    kill -USR1 "$tenant_pid"
    first_holder_is leak && has screen 'full in [0-9]' '\+[0-9.]+ [KM]iB .* leak$' '▁.*█'
}

test_case top_ranks_holders_and_follows_keys_and_resizing
top_ranks_holders_and_follows_keys_and_resizing_body() {
    daemon_start --size 256M
    tenant_start small keep - 10 64 send jobs 11 4096 publish model 0 8388608
    tenant_start hog keep - 100 1048576
    tenant_start leak keep - 50 1024
    terminal_start 'shmheapctl top --interval 0.1'
    wait_for screen_has '^heap default: healthy, 3 clients' '^used  \[\|{16} {20}\] 42\.2%' \
        ' 100 MiB +39\.1% .* hog$' ' 8 MiB .* \(all names\)$' '^ +1,024 +50 KiB ' \
        '^ +8 +8 +11 +100% +0 +3 +0  jobs$' '^q quit'
    first_holder_is hog || atf_fail "the first holder is $(sed -n 7p screen)"
    screen_has_colour || atf_fail "there is no colour"

    terminal send-keys s
    wait_for grows_first
    terminal send-keys s s 1
    terminal resize-window -x 100 -y 9
    wait_for screen_has '^used  \[[| ]{56}\]' 'HOLDER \(\+3\)$' '^q quit.*\(held\)'
    terminal send-keys NPage NPage
    wait_for screen_has 'HOLDER$' ' small$'
    terminal send-keys 0
    terminal resize-window -x 40 -y 20
    wait_for screen_has '^ +PID +HELD  HOLDER' '^ +[0-9]+ +100 MiB  hog$' '^ +8 +3  jobs$'
    terminal resize-window -x 3 -y 1
    wait_for screen_has '^hea$'
    terminal resize-window -x 80 -y 24
    terminal send-keys 0
    wait_for screen_has ' hog$' ' jobs$'
    terminal send-keys q
    wait_for screen_has '^status 0'
    terminal_stop
    daemon_stop
}

test_case top_outlasts_a_daemon_that_is_killed_or_stopped
top_outlasts_a_daemon_that_is_killed_or_stopped_body() {
    daemon_start --size 16M
    tenant_start "$(nasty_name)" keep - 1 1048576
    terminal_start 'shmheapctl top --interval 0.1'
    wait_for screen_has healthy ' 1 MiB .* a\\x1b\[2J'
    kill -KILL "${daemon_pid:?}"
    wait "$daemon_pid"
    wait_for screen_has '^out of date: cannot connect' ' 1 MiB .* a\\x1b\[2J'
    daemon_start --size 16M
    tenant_start later keep - 2 1048576
    wait_for screen_has 'healthy, 2 clients' ' 2 MiB .* later$'

    kill -STOP "$daemon_pid"
    wait_for screen_has '^out of date: the daemon does not answer'
    terminal send-keys q
    wait_for screen_has '^status 0'
    kill -CONT "$daemon_pid"
    terminal_stop
    daemon_stop
}

test_case colour_needs_a_terminal_and_yields_to_no_color
colour_needs_a_terminal_and_yields_to_no_color_body() {
    daemon_start --size 16M
    tenant_start hog keep - 15 1048576
    TERM=xterm shmheapctl map >out
    require_no_controls out
    terminal_start 'NO_COLOR=1 shmheapctl top; NO_COLOR=1 shmheapctl map --cells 64; echo plain;
        read -r _; NO_COLOR= shmheapctl map --cells 64'
    wait_for screen_has ' hog$'
    ! screen_has_colour || atf_fail "top has colour"
    terminal send-keys q
    wait_for screen_has AAAA '^plain'
    ! screen_has_colour || atf_fail "the map has colour"
    terminal send-keys Enter
    wait_for screen_has_colour
    terminal_stop
    daemon_stop
}

has_rates() {
    kill -USR1 "$tenant_pid"
    jq -es 'any(.clients[0].allocations_per_second > 0 and .clients[0].used_bytes_per_second > 0 and
        .stats.seconds_until_full > 0 and .channels[0].dropped_per_second > 0)' updates >/dev/null
}

test_case without_a_terminal_top_prints_updates_with_rates
without_a_terminal_top_prints_updates_with_rates_body() {
    atf_check -s exit:1 -e match:'no daemon is listening' shmheapctl --socket absent top
    daemon_start --size 64M
    tenant_start leak keep - 10 1024 send jobs 9 64
    shmheapctl top --count 2 --interval 0.05 >out
    atf_check_equal 2 "$(grep -c ' 10 KiB .* 0 B +10 +0  leak$' -E out)"
    shmheapctl top --json --interval 0.05 >updates &
    wait_for has_rates
    kill $!
    daemon_stop
}

test_case the_map_and_a_long_key_fit_the_terminal
the_map_and_a_long_key_fit_the_terminal_body() {
    daemon_start --size 16M
    for i in $(seq 13); do
        tenant_start "tenant$i" keep - 1 1048576
    done
    terminal_start 'shmheapctl map; exec cat'
    wait_for screen_has '^\. is free'
    require_has screen '^heap default by owner' ' 2 others$'
    terminal_stop
    daemon_stop
}
