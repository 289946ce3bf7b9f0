# shellcheck shell=sh
# The manual covers what the programs offer.

docs=$TEST_SOURCE_DIR/docs

test_case every_command_and_option_is_described
every_command_and_option_is_described_body() {
    shmheapctl --help | sed -n 's/^  \([a-z]\+\).*/\1/p' >commands
    atf_check grep -qx pools commands
    while read -r command; do
        grep -qE "^(### |\| \[?\`)$command\b" "$docs/cli.md" || atf_fail "cli.md lacks $command"
        for option in $(shmheapctl "$command" --help | sed -n 's/^  --\([a-z-]\+\).*/\1/p'); do
            grep -qE -- "--$option\b" "$docs"/*.md || atf_fail "no page has $command --$option"
        done
    done <commands
}

test_case every_method_and_error_is_described
every_method_and_error_is_described_body() {
    daemon_start --size 1M
    /usr/bin/python3 -c 'import json, os, socket
peer = socket.socket(socket.AF_UNIX)
peer.connect(os.environ["SHMHEAP_SOCKET"])
peer.sendall(json.dumps({"method": "org.varlink.service.GetInterfaceDescription",
                         "parameters": {"interface": "io.shmheap"}}).encode() + b"\0")
peer.shutdown(socket.SHUT_WR)
print(json.loads(peer.makefile("rb").read()[:-1])["parameters"]["description"])' |
        sed -En 's/^(method|error) ([A-Za-z]+).*/\2/p' | sort >declared
    # shellcheck disable=SC2016
    sed -En 's/^\| `([A-Z][A-Za-z]+)` .*/\1/p' "$docs/protocol.md" | sort >described
    atf_check grep -qx ListPools declared
    atf_check diff declared described
    daemon_stop
}
