# shellcheck shell=sh
# The installed manual covers the whole interface, and its tutorial does what it says.

install_here() {
    atf_check -o ignore meson install -C "$TEST_BUILD_DIR" --no-rebuild --destdir "$PWD/root"
    MANPATH=$(dirname "$(find "$PWD/root" -name man3)")
    export MANPATH MANWIDTH=1000 LC_ALL=C.UTF-8
}

# text PAGE...: as a reader sees them.
text() {
    man --no-hyphenation --no-justification "$@"
}

# require_mentions FILE WORD...
require_mentions() {
    file=$1
    shift
    [ $# -gt 0 ] || atf_fail "there is nothing to look for in $file"
    for word in "$@"; do
        grep -qwF -e "$word" "$file" || missing="${missing-} $word ($file)"
    done
}

require_none_missing() {
    [ -z "${missing-}" ] || atf_fail "the manual lacks:$missing"
}

options_of() {
    "$@" --help | sed -n 's/^  \(--[a-z-]*\).*/\1/p'
}

test_case man_finds_every_function_on_a_page_that_declares_it
man_finds_every_function_on_a_page_that_declares_it_body() {
    install_here
    nm -D --defined-only "$TEST_BUILD_DIR/client/libshmheap.so" |
        sed -n 's/.* T \([a-z0-9_]*\).*/\1/p' >functions
    atf_check -o match:shmheap_connect cat functions
    printf '%s\n' shmheap_follow SHMHEAP_NEW_FILLED >>functions
    while read -r function; do
        path=$(man -w 3 "$function") || atf_fail "man does not find $function"
        page=${path##*/}
        [ -f "$page" ] || text 3 "$function" | sed -n '/^SYNOPSIS/,/^DESCRIPTION/p' >"$page"
        require_mentions "$page" "$function"
    done <functions
    require_none_missing
}

# A command's options are in the synopsis, and are described on a page that shmheapctl(1) refers to.
test_case every_command_option_and_key_is_in_the_manual
# shellcheck disable=SC2046,SC2086
every_command_option_and_key_is_in_the_manual_body() {
    install_here
    for page in shmheapctl.1 shmheapd.8 shmheapd.conf.5; do
        text "${page##*.}" "${page%.*}" >rendered
        mv rendered "${page%.*}"
    done
    text shmheapctl $(sed -n '/^SEE ALSO/,$p' shmheapctl | grep -o 'shmheap[-_][a-z]*') |
        sed '/^SYNOPSIS/,/^DESCRIPTION/d' >topics

    require_mentions shmheapd $(options_of shmheapd)
    require_mentions shmheapctl $(options_of shmheapctl)
    for command in $(shmheapctl --help | sed -n 's/^  \([a-z][a-z-]*\).*/\1/p'); do
        options=$(options_of shmheapctl "$command")
        awk -v name="$command" '/^DESCRIPTION/ { exit } $1 ~ /^[a-z]/ { on = $1 == name }
            on || $1 == "shmheapctl"' shmheapctl >"synopsis-$command"
        require_mentions "synopsis-$command" "$command" $(echo "$options" | grep -Evx -e '--(help|version)')
        require_mentions topics "$command" $options
    done
    require_mentions shmheapd.conf \
        $(sed -n 's/^ *{"\([a-z_]*\)", &setting_.*/\1/p' "$TEST_SOURCE_DIR/daemon/config.c")
    require_none_missing
}

test_case every_page_formats_without_a_warning_or_leftover_markup
every_page_formats_without_a_warning_or_leftover_markup_body() {
    install_here
    for page in "$MANPATH"/man*/*; do
        [ ! -L "$page" ] || continue
        atf_check -o 'match:"shmheap[a-z_.-]* - [a-z]' lexgrog "$page"
        atf_check -o 'match:^SEE ALSO' -o 'not-match:```|\*\*[a-z]|\]\([a-z]*\.md|\| --- |‐$' \
            man --warnings -l "$page"
    done
}

# A code block that opens with a file's name is that file. The console blocks are one session.
test_case the_tutorial_prints_what_it_shows
the_tutorial_prints_what_it_shows_body() {
    install_here
    PKG_CONFIG_PATH=$(dirname "$(find "$PWD/root" -name shmheap.pc)")
    PYTHONPATH=$(dirname "$(dirname "$(find "$PWD/root" -name py.typed)")")
    export PKG_CONFIG_PATH PKG_CONFIG_SYSROOT_DIR="$PWD/root" PYTHONPATH
    export LD_LIBRARY_PATH="${PKG_CONFIG_PATH%/*}" PATH="${TEST_PYTHON%/*}:$PATH"
    PATH=$(dirname "$(find "$PWD/root" -path '*/bin/shmheapd')"):$PATH

    awk '/^```/ { kind = substr($0, 4); file = ""; next }
        kind == "console" { if (sub(/^\$ /, "")) print >"session"; else print >"expected"; next }
        kind { if (!file) file = $2; print >file }' "$TEST_SOURCE_DIR/docs/tutorial.md"
    atf_check -o 'match:^HELLO' cat expected
    atf_check -o file:expected -e ignore sh -ec 'trap "kill \$! || true" EXIT; . ./session'
}
