# shellcheck shell=sh
# The metrics and their listener, against Prometheus's own tools. Everything listens on loopback.
# shellcheck source=tests/inspect/support.sh
. "$TEST_SOURCE_DIR/tests/inspect/support.sh"

alerts=$TEST_SOURCE_DIR/docs/examples/alerts.yml

# configure LISTEN [LINES]
configure() {
    printf '[daemon]\nmetrics_listen = %s\n[heap default]\nsize = 8M\n%b\n' "$1" "${2-}" >conf
}

metrics_port() {
    sed -n 's|.*serving metrics at http://127.0.0.1:\([0-9]*\)/metrics|\1|p' daemon.log | tail -n 1
}

reload() {
    : >daemon.log
    kill -HUP "${daemon_pid:?}"
    wait_for grep -q 'reloaded conf' daemon.log
}

# How many TCP sockets the daemon has.
tcp_sockets() {
    find "/proc/$daemon_pid/fd" -lname 'socket:*' -printf ' %l \n' | tr -d 'socket:[]' >inodes
    cat /proc/net/tcp* | grep -cFf inodes
}

test_case the_metrics_pass_promtool_and_agree_with_stats
the_metrics_pass_promtool_and_agree_with_stats_body() {
    configure off '[heap other]\nsize = 1M'
    daemon_start --config conf
    tenant_start victim keep - 2 65536
    kill -KILL "$tenant_pid"
    wait "$tenant_pid"
    tenant_start "$(nasty_name)" keep - 5 1024 send jobs 10 64
    shmheapctl metrics >out
    atf_check promtool check metrics <out
    require_no_controls out
    require_has out "^shmheap_used_bytes\{heap=\"default\"\} $(stats_field used_bytes)$" \
        '^shmheap_size_bytes\{heap="other"\} 1048576$' '^shmheap_healthy\{heap="default"\} 1$' \
        '^shmheap_deaths_total\{heap="default"\} 1$' \
        '^shmheap_reclaimed_bytes_total\{heap="default"\} 131072$' \
        '^shmheap_class_used_blocks\{heap="default",block_size="1024"\} 5$' \
        '^shmheap_channel_dropped_total\{heap="default",channel="jobs"\} 2$' \
        "^shmheap_client_used_bytes\{.*,pid=\"$tenant_pid\",.*\} 5120$"
    atf_check -o match:other -o not-match:default shmheapctl metrics --heap other
    atf_check -s exit:1 -e match:'no heap "absent"' shmheapctl metrics --heap absent

    sed -n 's/^\(shmheap_[a-z_]*\){.*/\1/p' out | sort -u >served
    sed -n 's/^# TYPE \([a-z_]*\) .*/\1/p' out | sort >declared
    grep -oh 'shmheap_[a-z_]*[a-z]' "$alerts" "$TEST_SOURCE_DIR/docs/metrics.md" | sort -u >documented
    atf_check diff declared served
    atf_check diff declared documented
    daemon_stop
}

test_case the_example_alerts_fire_for_trouble_alone
the_example_alerts_fire_for_trouble_alone_body() {
    atf_check -o match:'8 rules found' promtool check rules "$alerts"
    atf_check -o match:SUCCESS promtool test rules "$TEST_SOURCE_DIR/tests/inspect/alerts.yml"
}

test_case the_listener_is_off_until_asked_for_and_follows_reloads
the_listener_is_off_until_asked_for_and_follows_reloads_body() {
    : >conf
    daemon_start --config conf --size 8M
    atf_check_equal 0 "$(tcp_sockets)"

    configure 0 '[heap secret]\nsize = 1M\nmetrics = no'
    reload
    port=$(metrics_port)
    http GET "$port" /metrics >out
    require_has out '^200$' 'heap="default"'
    ! has out secret || atf_fail "a heap with metrics = no is shown"
    atf_check_equal 404 "$(http GET "$port" / | head -n 1)"
    atf_check_equal 405 "$(http POST "$port" /metrics | head -n 1)"

    printf '[daemon]\nmetrics_listen = %s\n' "$port" >taken
    atf_check -s exit:1 -e match:"cannot serve metrics on 127.0.0.1:$port: Address already in use" \
        shmheapd --socket second --size 1M --config taken
    configure off
    reload
    atf_check_equal 0 "$(tcp_sockets)"
    daemon_stop
}

test_case peers_that_stall_or_hang_up_delay_no_scrape
peers_that_stall_or_hang_up_delay_no_scrape_body() {
    configure 0
    daemon_start --config conf
    atf_check -o inline:'8 pages\n' /usr/bin/python3 -c 'import socket, sys
def send(request):
    peer = socket.create_connection(("127.0.0.1", int(sys.argv[1])), 30)
    peer.sendall(request)
    return peer
whole = b"GET /metrics HTTP/1.0\r\n\r\n"
stalled = [send(b""), send(b"GET /met"), send(b"\0\xff\r\n\r\n")]
for _ in range(8):
    send(whole).close()
peers = [send(whole) for _ in range(8)]
print(sum(b"shmheap_healthy{" in peer.makefile("rb").read() for peer in peers), "pages")' \
        "$(metrics_port)"
    daemon_stop
}

test_case an_address_is_loopback_unless_given
an_address_is_loopback_unless_given_body() {
    for pair in '9744=127.0.0.1:9744' '0.0.0.0:80=0.0.0.0:80' '[::1]:1=[::1]:1' 'OFF=off'; do
        configure "${pair%=*}"
        shmheapd --check-config --config conf >out
        atf_check grep -qFx "metrics_listen = ${pair#*=}" out
    done
    for value in 65536 :9744 localhost:9744 ::1:9744 '[::1]' 127.0.0.1 yes; do
        configure "$value"
        atf_check -s exit:1 -e match:'conf:2: .*is not a port' shmheapd --check-config --config conf
    done
}

query_has() {
    promtool query instant "http://127.0.0.1:$prometheus_port" "$1" >answer 2>&1 &&
        grep -qF -- "$2" answer && return
    sleep 0.5 # promtool is slow to start
    return 1
}

test_case prometheus_scrapes_the_daemon_and_raises_an_alert
prometheus_scrapes_the_daemon_and_raises_an_alert_body() {
    configure 0
    daemon_start --config conf
    tenant_start "$(printf 'say "hi"\\\n!')" keep - 15 524288
    cat >prometheus.yml <<END
global: {scrape_interval: 500ms, evaluation_interval: 500ms}
rule_files: ["$alerts"]
scrape_configs:
  - job_name: shmheap
    static_configs: [{targets: ["127.0.0.1:$(metrics_port)"]}]
END
    prometheus --config.file=prometheus.yml --storage.tsdb.path=data \
        --web.listen-address=127.0.0.1:0 >prometheus.log 2>&1 &
    prometheus_pid=$!
    wait_for has prometheus.log 'Listening on' 'ready to receive'
    prometheus_port=$(sed -n 's/.*"Listening on" address=127.0.0.1:\([0-9]*\).*/\1/p' prometheus.log)

    wait_for query_has 'ALERTS{heap="default"}' ShmheapNearlyFull
    wait_for query_has 'sum by (client) (shmheap_client_used_bytes)' \
        '{client="say \"hi\"\\\\\\x0a!"} => 7864320 '
    kill "$prometheus_pid"
    wait "$prometheus_pid"
    daemon_stop
}
