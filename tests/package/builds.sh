# shellcheck shell=sh
# The library in other projects' builds. tests/api/install.sh has pkg-config, and installed.sh
# the slow rest.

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

test_case the_debian_packages_have_the_projects_version
the_debian_packages_have_the_projects_version_body() {
    atf_check -o "match:^shmheap \($(shmheapctl --version | cut -d' ' -f2)\)" \
        head -n 1 "$TEST_SOURCE_DIR/debian/changelog"
}
