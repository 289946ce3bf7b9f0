# shellcheck shell=sh
# The library in other projects' builds. tests/api/install.sh has pkg-config.

user=$TEST_SOURCE_DIR/tests/package/user
export CCACHE_DISABLE=1 # its cache would be new and empty

require_text_outlives_its_writer() {
    daemon_start --size 1M
    atf_check -s signal:kill "$1" "from $1"
    atf_check -o "inline:from $1" "$1"
    atf_check shmheapctl rm job
    wait_for_empty_heap
    daemon_stop
}

test_case cmake_finds_both_libraries_in_a_moved_tree_and_checks_the_version
cmake_finds_both_libraries_in_a_moved_tree_and_checks_the_version_body() {
    atf_check -o ignore meson install -C "$TEST_BUILD_DIR" --no-rebuild --destdir "$PWD/a root"
    prefix=$(dirname "$(dirname "$(find "$PWD/a root" -name shmheap.h)")")
    atf_check -o ignore cmake -G Ninja -S "$user" -B out -DCMAKE_PREFIX_PATH="$prefix"
    atf_check -o ignore cmake --build out
    atf_check -o 'match:NEEDED.*\[libshmheap\.so\.0\]' readelf -d out/job
    atf_check -o not-match:libshmheap readelf -d out/job-static
    require_text_outlives_its_writer out/job
    require_text_outlives_its_writer out/job-static

    version=$(shmheapctl --version | cut -d' ' -f2)
    atf_check -o ignore cmake out "-DWANTED=$version;EXACT"
    atf_check -o ignore cmake out "-DWANTED=0...$version"
    for wanted in 99 '0.0.1;EXACT' "0...<$version"; do
        atf_check -s exit:1 -o ignore -e "match:version: $version" cmake out "-DWANTED=$wanted"
    done
}

test_case a_subproject_builds_only_the_library_and_needs_no_other
a_subproject_builds_only_the_library_and_needs_no_other_body() {
    cp -r "$user" parent
    mkdir parent/subprojects
    ln -s "$TEST_SOURCE_DIR" parent/subprojects/shmheap
    export PKG_CONFIG_LIBDIR="$PWD/nothing" CMAKE=false
    atf_check -o ignore meson setup -Dbuildtype=plain out parent
    atf_check -o ignore ninja -C out
    atf_check -o 'inline:job\n' -x \
        "meson introspect --targets out | jq -r '.[] | select(.type == \"executable\").name'"
    require_text_outlives_its_writer out/job
}
