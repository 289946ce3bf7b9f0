# shellcheck shell=sh
# The library as an outside program meets it: installed, and found through pkg-config.

outside=$TEST_SOURCE_DIR/tests/api/outside

# Installs under ./root, and sets libdir.
install_here() {
    atf_check -o ignore meson install -C "$TEST_BUILD_DIR" --no-rebuild --destdir "$PWD/root"
    PKG_CONFIG_PATH=$(dirname "$(find "$PWD/root" -name shmheap.pc)")
    export PKG_CONFIG_PATH PKG_CONFIG_SYSROOT_DIR="$PWD/root"
    libdir=$(dirname "$PKG_CONFIG_PATH")
}

# build COMPILER ARGUMENTS: makes ./program. ARGUMENTS is split into words.
build() {
    # shellcheck disable=SC2046,SC2086
    atf_check "$1" -Wall -Wextra -Werror $TEST_CFLAGS -o program \
        $(pkg-config --cflags shmheap) $2
}

require_program_publishes() {
    daemon_start --size 1M
    atf_check -o "inline:$(pkg-config --modversion shmheap)\n" ./program hello
    atf_check -o inline:hello shmheapctl get greeting
    daemon_stop
}

declared_functions() {
    find "$TEST_SOURCE_DIR/include" -name '*.h' -exec grep -hv '^#' {} + | tr '\n' ' ' |
        grep -o 'SHMHEAP_API[^(]*' | grep -o 'shmheap_[a-z0-9_]*$' | sort
}

test_case c_and_cxx_programs_build_against_the_shared_library
c_and_cxx_programs_build_against_the_shared_library_body() {
    install_here
    export LD_LIBRARY_PATH="$libdir"
    build cc "-std=c11 -pedantic $outside/user.c $(pkg-config --libs shmheap)"
    atf_check -o 'match:NEEDED.*libshmheap\.so\.0' readelf -d program
    require_program_publishes
    build c++ "-x c++ -pedantic $outside/user.c $(pkg-config --libs shmheap)"
    require_program_publishes
}

test_case a_program_builds_against_the_cxx_header
a_program_builds_against_the_cxx_header_body() {
    install_here
    export LD_LIBRARY_PATH="$libdir"
    build c++ "-std=c++17 -pedantic -Wshadow -Wconversion -fno-rtti $outside/user.cpp
        $(pkg-config --libs shmheap)"
    require_program_publishes
}

test_case a_program_builds_against_the_static_library
a_program_builds_against_the_static_library_body() {
    install_here
    build cc "$outside/user.c -Wl,-Bstatic $(pkg-config --static --libs shmheap) -Wl,-Bdynamic"
    atf_check -o not-match:libshmheap readelf -d program
    require_program_publishes
}

test_case the_installed_programs_run
the_installed_programs_run_body() {
    install_here
    export LD_LIBRARY_PATH="$libdir"
    for program in shmheapd shmheapctl; do
        atf_check -o "match:$(pkg-config --modversion shmheap)" \
            "$(find root -type f -path "*/bin/$program")" --version
    done
}

test_case the_library_can_be_loaded_and_unloaded_under_a_running_thread
the_library_can_be_loaded_and_unloaded_under_a_running_thread_body() {
    install_here
    build cc "$outside/plugin_host.c -pthread"
    daemon_start --size 1M
    atf_check ./program "$libdir/libshmheap.so.0"
    atf_check shmheapctl rm loaded
    wait_for_empty_heap
    daemon_stop
}

test_case both_libraries_export_what_the_headers_declare_and_nothing_else
both_libraries_export_what_the_headers_declare_and_nothing_else_body() {
    declared_functions >declared
    atf_check -o match:shmheap_connect cat declared

    nm -D --defined-only "$TEST_BUILD_DIR/client/libshmheap.so" |
        awk '$2 != "A" { print sub(/@@SHMHEAP_[0-9.]*$/, "", $3) ? $3 : "unversioned " $3 }' |
        sort >shared
    atf_check diff declared shared

    nm -g --defined-only "$TEST_BUILD_DIR/client/libshmheap.a" | awk 'NF == 3 { print $3 }' |
        sort >static
    atf_check diff declared static
}

test_case the_shared_library_needs_only_libc
the_shared_library_needs_only_libc_body() {
    readelf -d "$TEST_BUILD_DIR/client/libshmheap.so" | sed -n 's/.*NEEDED.*\[\(.*\)\]/\1/p' |
        grep -Ev '^(ld-linux|lib(a|ub)san)' >needed
    atf_check -o 'inline:libc.so.6\n' cat needed
}
