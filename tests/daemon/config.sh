# shellcheck shell=sh
# The configuration file, reloading it, and managing heaps.

write_clean() {
    cat >clean <<'EOF'
[daemon]
admin_groups = root

[heap frames]
size = 16M
max_size = 1G
prefault = yes
read_users = root, 4001
EOF
}

reads_as_clean() {
    cat >variant
    atf_check -o file:expected shmheapd --check-config --config variant
}

# is_refused TEXT PATTERN: TEXT is a printf format.
is_refused() {
    # shellcheck disable=SC2059
    printf "$1" >conf
    atf_check -s exit:1 -e match:"$2" shmheapd --check-config --config conf
}

reloads_logged() {
    [ "$(grep -c 'reloaded conf\|reload failed' daemon.log)" -gt "$1" ]
}

reload() {
    reloads=$(grep -c 'reloaded conf\|reload failed' daemon.log)
    kill -HUP "${daemon_pid:?}"
    wait_for reloads_logged "$reloads"
}

heaps_are() {
    atf_check_equal "$1" "$(shmheapctl heaps --json |
        jq -r 'map("\(.name):\(.size_bytes / 1048576):\(.origin)") | join(" ")')"
}

test_case a_file_reads_the_same_however_it_was_saved_or_typed
a_file_reads_the_same_however_it_was_saved_or_typed_body() {
    write_clean
    atf_check -o save:expected shmheapd --check-config --config clean
    for line in 'size = 16 MiB' 'max_size = 1 GiB' 'prefault = yes' 'read_users = 4001'; do
        atf_check grep -qx "$line" expected
    done

    reads_as_clean <expected
    for change in '1s/^/\xef\xbb\xbf/' 's/$/\r/' 's/.*/\U&/' 's/^/ \t/; s/$/  /' 's/ = /=/' \
        's/ = /: /' 's/= \(.*\)/= "\1"/' "s/= \(.*\)/= '\1'/" 's/= \(.*\)/= “\1”/' \
        's/frames/"frames"/' 's/$/ # note/' 's/$/ ; note/' 's/_/-/' 's/yes/True/' \
        's/1G/1GiB/' 's/1G/1 gb/' 's/1G/1024 M/' 's/1G/1073741824/' 's/1G/1.0\xc2\xa0G/' \
        's/, /\nread_users = /' "1i# $(printf '%0500d' 0)"; do
        sed "$change" clean >changed
        reads_as_clean <changed
    done
    tr '\n' '\r' <clean >changed
    reads_as_clean <changed
    iconv -t UTF-16 clean >changed
    reads_as_clean <changed
}

test_case a_mistake_is_named_with_its_file_and_line
a_mistake_is_named_with_its_file_and_line_body() {
    is_refused '[heap a]\n\nsise = 1M' 'conf:3: unknown key "sise"; the keys here are size, max_size'
    is_refused '[heap a]\r\nsize = lots' 'conf:2: size: "lots" is not a size'
    is_refused '[heap a]\nsize =' 'conf:2: size: "" is not a size'
    is_refused '[heap a]\nsize = 0' 'conf:2: size: 0 B is outside the limits'
    is_refused '[heap a]\nsize = 1M\nSIZE = 2M' 'conf:3: size is already set on line 2'
    is_refused '[heap a]\nsize 1M' 'conf:2: expected KEY = VALUE'
    is_refused '[heap a]\nprefault = maybe' 'conf:2: prefault: "maybe" is neither yes nor no'
    is_refused '[heap a]\nread_users = no-such' 'conf:2: read_users: there is no user "no-such"'
    is_refused '[heap a]\nread_groups = -1' 'conf:2: read_groups: there is no group "-1"'
    is_refused '[heap a]\nread_users = %0300d' 'conf:2: the line is longer than'
    is_refused '\n[heap a]\nsize = 2M\nmax_size = 1M' 'conf:2: heap "a": size .* is above max_size'
    is_refused '[heap a]\n[heap A]' 'conf:2: heap "a" is already declared on line 1'
    is_refused '[heap a/b]' 'conf:1: "a/b" cannot name a heap'
    is_refused '[heap %064d]' 'conf:1: .* cannot name a heap'
    is_refused '[heaps]' 'conf:1: unknown section'
    is_refused '[heap a' 'conf:1: a heading must end'
    is_refused 'size = 1M' 'conf:1: "size" is in no section'
    is_refused '[daemon]\nconnections_per_user = 0' 'conf:2: .* is not a whole number'
    is_refused '[daemon]\n\033[2J = 1' 'unknown key "\\x1b\[2J"'
    is_refused '[daemon]\000' 'conf is not a text file'
    atf_check -s exit:1 -e match:'cannot open absent' shmheapd --check-config --config absent
    atf_check -s exit:1 -e match:'limit of 1 MiB' shmheapd --check-config --config /dev/zero
}

# reads_as LINE EXPECTED: for a heap's key; EXPECTED is empty if it is not printed.
reads_as() {
    printf '[heap a]\n%s\n' "$1" >conf
    atf_check -o save:printed shmheapd --check-config --config conf
    atf_check_equal "$2" "$(grep "^${1%% *} =" printed)"
}

test_case every_time_takes_a_unit
every_time_takes_a_unit_body() {
    reads_as 'check_interval = 5s' 'check_interval = 5'
    reads_as 'warn_stuck = 2 Minutes' 'warn_stuck = 120'
    reads_as 'warn_stuck = 1 hour' 'warn_stuck = 3600'
    is_refused '[heap a]\ncheck_interval = 500ms' 'conf:2: check_interval: "500ms" is not a time'
    is_refused '[heap a]\ncheck_interval = 0' 'conf:2: check_interval: the least time is 1s'
}

test_case a_path_is_not_made_of_a_comment_a_quote_or_a_no
a_path_is_not_made_of_a_comment_a_quote_or_a_no_body() {
    reads_as "snapshot = bob's # note" "snapshot = \"bob's\""
    reads_as "snapshot = 'a #1' # bob's" 'snapshot = "a #1"'
    reads_as 'snapshot = none' ''
    reads_as 'snapshot = Off' ''
    reads_as 'snapshot = ./off' 'snapshot = ./off'
    is_refused '[heap a]\nsnapshot = yes' 'conf:2: snapshot: "yes" is not a file'
    is_refused '[heap a]\nsnapshot = "saved' 'conf:2: snapshot: "saved has a stray quote'
    is_refused '[heap a]\nsnapshot = "a ;b"' 'conf:2: snapshot: .* keep " ;" out of a path'
}

test_case the_example_is_valid
the_example_is_valid_body() {
    atf_check -o match:'^\[heap frames\]' \
        shmheapd --check-config --config "$TEST_SOURCE_DIR/systemd/shmheapd.conf.example"
}

test_case sizes_respect_the_cgroup_limit
sizes_respect_the_cgroup_limit_body() {
    unshare --mount true || atf_skip "a mount namespace needs CAP_SYS_ADMIN"
    cat >limited <<'EOF'
mount -t tmpfs none /sys/fs/cgroup && mkdir /sys/fs/cgroup/memory || exit 99
echo 104857600 | tee /sys/fs/cgroup/memory.max >/sys/fs/cgroup/memory/memory.limit_in_bytes
printf "$1" >conf
exec shmheapd --check-config --config conf
EOF
    atf_check -o match:'^size = 50 MiB' unshare --mount sh limited ''
    atf_check -s exit:1 -e match:'conf:1: .* does not fit in the cgroup limit in /sys.* \(100 MiB\)' \
        unshare --mount sh limited '[heap a]\nsize = 101M'
    atf_check -s exit:1 -e match:'conf:3: .* beside 60 MiB of other heaps' \
        unshare --mount sh limited '[heap a]\nsize = 60M\n[heap b]\nsize = 60M'
    atf_check -o match:'^size = 1 GiB' -e match:'warning: .* is more than the cgroup limit' \
        unshare --mount sh limited '[heap a]\nsize = 1G\novercommit = yes'
    atf_check -s exit:1 -e match:'does not fit' \
        unshare --mount sh limited '[heap a]\nsize = 1G\novercommit = yes\nprefault = yes'
}

test_case a_reload_adds_and_grows_heaps_and_destroys_none
a_reload_adds_and_grows_heaps_and_destroys_none_body() {
    printf '[heap default]\nsize=1M\nmax_size=8M\n[heap old]\nsize=1M\n' >conf
    daemon_start --config conf
    atf_check shmheapctl --heap old put kept conf

    printf '[heap default]\nsize=4M\nmax_size=8M\n[heap new]\nsize=2M\n' >conf
    reload
    heaps_are 'default:4:config old:1:undeclared new:2:config'
    atf_check -o match:old shmheapctl --heap old get kept
}

test_case a_failed_reload_changes_nothing
a_failed_reload_changes_nothing_body() {
    printf '[heap default]\nsize=1M\nmax_size=8M\n[heap fixed]\nsize=1M\n' >conf
    daemon_start --config conf
    shmheapctl heaps --json >before

    for mistake in 'sise=1M' 'size=2M'; do
        printf '[heap default]\nsize=4M\nquota=1M\n[heap new]\n[heap fixed]\n%s\n' "$mistake" >conf
        reload
        atf_check -o file:before shmheapctl heaps --json
    done
    atf_check grep -q 'changed nothing: conf:6: unknown key' daemon.log
    atf_check grep -q 'changed nothing: conf:5: heap "fixed" was made with' daemon.log
    rm conf
    reload
    atf_check -o file:before shmheapctl heaps --json
}

test_case a_reload_counts_the_memory_of_heaps_that_were_created_or_grown
a_reload_counts_the_memory_of_heaps_that_were_created_or_grown_body() {
    printf '[heap a]\nsize = 1T\n' >conf
    limit=$(shmheapd --check-config conf 2>&1 | sed -n 's/.*(\(.*\) \(.\)iB); make.*/\1\2/p')
    [ -n "$limit" ] || atf_skip "the machine has more memory than a heap can take"
    most=$(($(numfmt --from=iec "$limit") * 3 / 5))

    printf '[heap default]\nsize = 1M\nmax_size = %s\n' "$most" >base
    cp base conf
    daemon_start --config conf
    atf_check -o ignore shmheapctl create made "$most"
    sed "s/= 1M/= $most/" base >conf
    reload
    atf_check grep -q 'changed nothing: conf:1: heap "default": .* of other heaps' daemon.log

    atf_check shmheapctl remove made
    atf_check -o ignore shmheapctl grow default "$most"
    printf '[heap new]\nsize = %s\n' "$most" | cat base - >conf
    reload
    atf_check grep -q 'changed nothing: conf:4: heap "new": .* of other heaps' daemon.log
    sed -i '1a overcommit = yes' conf
    reload
    atf_check -o ignore shmheapctl --heap new stats
    daemon_stop
}

# It keeps the small slabs that it began with, and so has room for more than any other heap.
test_case the_smallest_heap_grows_to_the_largest
the_smallest_heap_grows_to_the_largest_body() {
    printf '[heap default]\nsize = 1M\nmax_size = 1T\novercommit = yes\n' >conf
    daemon_start --config conf
    random_bytes 100 >data
    atf_check shmheapctl put before data
    atf_check -o ignore shmheapctl grow default 1T
    atf_check shmheapctl put after data
    atf_check -o match:'"used_blocks": *2,' shmheapctl stats --json
    atf_check -o ignore shmheapctl compact
    atf_check -o file:data shmheapctl get before
    atf_check -o file:data shmheapctl get after
    atf_check -o ignore shmheapctl check
    daemon_stop
}

test_case heaps_are_created_grown_and_removed
heaps_are_created_grown_and_removed_body() {
    daemon_start --size 1M
    atf_check -o match:'^frames +1 MiB +8 MiB' shmheapctl create Frames 1M max_size=8M
    atf_check -s exit:1 -e match:'already exists' shmheapctl create frames
    atf_check -s exit:1 -e match:'unknown key "colour"' shmheapctl create other colour=red
    atf_check -s exit:1 -e match:'cannot name a heap' shmheapctl create 'a b'

    random_bytes 3000000 >data
    atf_check -s exit:1 -e ignore shmheapctl --heap frames put data data
    atf_check -o ignore shmheapctl grow frames 4M
    atf_check shmheapctl --heap frames put data data
    atf_check -s exit:1 -e match:'no such name' shmheapctl get data
    atf_check -s exit:1 -e match:'its max_size is 8 MiB' shmheapctl grow frames 9M
    atf_check -s exit:1 -e match:'cannot shrink' shmheapctl grow frames 2M
    heaps_are 'default:1:config frames:4:created'

    atf_check shmheapctl remove frames
    atf_check -s exit:1 -e match:'there is no heap "frames"' shmheapctl --heap frames stats
}

test_case a_prefaulted_heap_is_resident_from_the_start_and_after_growing
a_prefaulted_heap_is_resident_from_the_start_and_after_growing_body() {
    printf '[heap default]\nsize=8M\nmax_size=64M\nprefault=yes\n' >conf
    daemon_start --config conf
    atf_check_equal $((8 << 20)) "$(stats_field 'resident_bytes - .metadata_bytes')"
    atf_check shmheapctl put conf conf
    atf_check -o ignore shmheapctl grow default 16M
    wait_for_stat 'resident_bytes - .metadata_bytes' $((16 << 20))
    atf_check -o file:conf shmheapctl get conf
}
