# shellcheck shell=sh
# What the tests of inspection share. Kyua kills their tenants with the case's process group.

# tenant_start NAME [VERB OBJECT COUNT SIZE]...: see tenant.c. Sets tenant_pid.
tenant_start() {
    tenants=$((${tenants-0} + 1))
    inspect-tenant "$@" >"tenant.$tenants" &
    # shellcheck disable=SC2034
    tenant_pid=$!
    wait_for grep -qs ready "tenant.$tenants"
}

# Control characters, quotes, markup, a byte that is not UTF-8, and a character that XML lacks.
nasty_name() {
    printf 'a\033[2J\n"<b>&\\\377\357\277\277'
}

# ctl_is EXPECTED FILTER ARGUMENT...: what jq makes of the command's JSON.
ctl_is() {
    ctl_expected=$1 ctl_filter=$2
    shift 2
    shmheapctl --json "$@" >ctl.json || atf_fail "shmheapctl $* failed"
    atf_check_equal "$ctl_expected" "$(jq -cr "$ctl_filter" ctl.json)"
}

# has FILE PATTERN...: each extended regular expression matches a line.
has() {
    has_file=$1
    shift
    for has_pattern in "$@"; do
        grep -qE -- "$has_pattern" "$has_file" || return 1
    done
}

require_has() {
    has "$@" && return
    cat "$1"
    atf_fail "no line matches $has_pattern"
}

require_no_controls() {
    LC_ALL=C grep -q "$(printf '[\001-\011\013-\037\177\377]')" "$1" || return 0
    cat -v "$1"
    atf_fail "$1 has a raw byte"
}

# http METHOD PORT PATH: prints the status and then the body, from this machine's loopback address.
http() {
    /usr/bin/python3 -c 'import http.client, sys
connection = http.client.HTTPConnection("127.0.0.1", int(sys.argv[2]), timeout=30)
connection.request(sys.argv[1], sys.argv[3])
response = connection.getresponse()
sys.stdout.buffer.write(b"%d\n%s" % (response.status, response.read()))' "$@"
}
