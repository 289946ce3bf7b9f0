# shellcheck shell=sh
# map, blocks and inspect, and what they and the other views make of names.
# shellcheck source=tests/inspect/support.sh
. "$TEST_SOURCE_DIR/tests/inspect/support.sh"

# One of each kind of holder.
populate() {
    daemon_start --size 64M
    tenant_start hog keep - 1200 1024 keep - 2 1048576
    hog=$tenant_pid
    tenant_start mixed publish model 2 524288 send jobs 3 65536 arena words 100 64 \
        pool small 1024 64 pool large 3 32768
}

test_case blocks_can_be_chosen_by_client_size_and_holder
blocks_can_be_chosen_by_client_size_and_holder_body() {
    populate
    ctl_is "$(stats_field used_blocks) $(stats_field used_bytes) true" \
        '"\(length) \(map(.size) | add) \(map(.offset) | . == unique)"' blocks
    ctl_is 1202 length blocks --client hog
    ctl_is 1202 length blocks --client "$(shmheapctl clients --json | jq '.[0].id')"
    ctl_is 2 length blocks --pid "$hog" --min-size 2K
    ctl_is 1200 length blocks --min-size 1K --max-size 1024
    ctl_is '[65536,65536,65536]' 'map(.size)' blocks --holder channel:jobs
    ctl_is 100 length blocks --holder arena:words
    ctl_is 1023 length blocks --holder pool:small
    ctl_is 2 length blocks --holder pool:large
    ctl_is '["client mixed 2","name model 1"]' '.[0].holders | map("\(.kind) \(.name) \(.holds)")' \
        blocks --holder name
    ctl_is '[]' . blocks --holder channel:absent
    ctl_is '{"name":1,"channel":3,"arena":100,"pool":1025,"fence":0}' \
        '.holders | map({(.kind): .used_blocks}) | add' stats

    shmheapctl blocks --client hog --limit 2 >out
    require_has out "^ +0x400 +1,024  - +client hog \(pid $hog\)$" '^2 blocks, 2 KiB; there are more$'
    daemon_stop
}

test_case inspect_finds_a_block_by_name_ref_or_offset
inspect_finds_a_block_by_name_ref_or_offset_body() {
    daemon_start --size 4M
    { printf 'hello, world\n\0\377!' && head -c 48 /dev/zero && printf end; } | shmheapctl put note
    cat >expected <<'END'
size     80 bytes
length   67 bytes
held by  name note

00000000  68 65 6c 6c 6f 2c 20 77  6f 72 6c 64 0a 00 ff 21  |hello, world...!|
00000010  00 00 00 00 00 00 00 00  00 00 00 00 00 00 00 00  |................|
*
00000040  65 6e 64                                          |end|
00000043
END
    shmheapctl inspect note | tail -n +3 >out
    atf_check diff expected out

    ref=$(shmheapctl ls --json | jq -r '.[0].ref')
    ctl_is "$ref 776f" '"\(.block.ref) \(.data_hex)"' inspect "$ref" --skip 7 --bytes 2
    ctl_is "$ref" .block.ref inspect "@$(jq .block.offset ctl.json)"
    ctl_is '' .data_hex inspect note --skip 1G
    echo other | shmheapctl put "$ref"
    ctl_is 6 .length inspect "$ref"

    shmheapctl rm note "$ref"
    atf_check -s exit:1 -e match:'no block has the ref' shmheapctl inspect "$ref"
    atf_check -s exit:1 -e match:'no name "note"' shmheapctl inspect note
    atf_check -s exit:1 -e match:'no live block' shmheapctl inspect @0x7fffffffffffffff
    daemon_stop
}

test_case the_map_gives_every_byte_to_its_owner
the_map_gives_every_byte_to_its_owner_body() {
    populate
    used=$(stats_field used_bytes)
    for cells in 1 100 16384; do
        ctl_is "$used $used true" "\"\\(.cell_used_bytes | add) \\(.owners | map(.used_bytes) | add) \
\\(.cell_owners | length <= $cells)\"" map --cells $cells
    done
    # shellcheck disable=SC2016
    ctl_is 128 '(.owners | map(.kind) | index("name")) as $names
        | .cell_owners | map(select(. == $names)) | length' map --cells 16384

    shmheapctl map >out
    require_has out '^ +0 B  A{64}$' "^A +3.1 MiB .* 1,202 blocks  client hog \(pid $hog\)$" \
        '^B +512 KiB .* names$' '^C +192 KiB .* channel jobs$' 'pool large$' 'arena words$'
    tenant_start sparse sieve - 16384 256
    shmheapctl map --by fill >out
    require_has out '^ +0 B  #{64}$' '  2{64}$'
    daemon_stop
}

test_case the_map_lumps_small_owners_together
the_map_lumps_small_owners_together_body() {
    daemon_start --size 16M
    atf_check -o match:'nothing has been allocated' shmheapctl map
    # shellcheck disable=SC2046
    tenant_start many $(seq -f 'send c%g 1 65536' 14)
    atf_check -o match:'^\* +192 KiB .* 3 others$' shmheapctl map
    daemon_stop
}

test_case names_stay_text_in_every_view
names_stay_text_in_every_view_body() {
    daemon_start --size 4M
    name=$(nasty_name)
    tenant_start "$name" keep - 1 100000 publish "$name" 0 100 send "$name" 1 100
    for view in map blocks events 'top --count 1 --interval 0.05' inspect; do
        # shellcheck disable=SC2086
        if [ "$view" = inspect ]; then shmheapctl inspect "$name"; else shmheapctl $view; fi >out
        require_no_controls out
        require_has out 'a\\x1b\[2J\\x0a"<b>&\\\\\\xff'
    done
    ctl_is 611b5b324a0a223c623e265cffefbfbf '.[0].holders[0].name_hex' blocks --holder "channel:$name"
    require_no_controls ctl.json

    for by in owner fill; do
        shmheapctl map --svg --by $by >map.svg
        atf_check -o save:out /usr/bin/python3 -c 'import xml.etree.ElementTree as tree
root = tree.parse("map.svg").getroot()
print(*root.itertext(), *sorted({each.tag.split("}")[1] for each in root.iter()}))'
        require_has out 'client a\\x1b\[2J\\x0a"<b>&\\\\\\xff\\xef\\xbf\\xbf ' ' g rect svg text title$'
    done
    daemon_stop
}

test_case bad_options_are_refused_by_name
bad_options_are_refused_by_name_body() {
    for words in 'map --by colour' 'map --cells 0' 'map --cells 16385' 'map --svg --json' \
        'blocks --holder thread' 'blocks --min-size lots' 'blocks --min-size 2K --max-size 1K' \
        'blocks --pid -1' 'blocks --holder name --client 1' 'inspect --bytes 1M x' \
        'top --interval 0' 'top --interval nan' 'top --sort size' 'top --count 0'; do
        option=${words#* }
        # shellcheck disable=SC2086
        atf_check -s exit:2 -e match:"shmheapctl: ${option%% *} " shmheapctl --socket absent $words
    done
}
