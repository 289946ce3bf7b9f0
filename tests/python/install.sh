# shellcheck shell=sh
# The package as a user gets it.

program='import shmheap
shmheap.connect().names["greeting"] = b"hello"
print(shmheap.__version__)'

# require_package_works DIRECTORY
require_package_works() {
    atf_check test -f "$1/shmheap/py.typed" -a -f "$1/shmheap/_core.pyi"
    daemon_start --size 1M
    atf_check -o "inline:$(shmheapctl --version | grep -o '[0-9][0-9.]*')\n" \
        env PYTHONPATH="$1" "$TEST_PYTHON" -c "$program"
    atf_check -o inline:hello shmheapctl get greeting
    daemon_stop
}

test_case pip_installs_a_package_that_needs_no_library
pip_installs_a_package_that_needs_no_library_body() {
    # The build writes into its source directory.
    mkdir source
    for part in LICENSE client common include lib meson.build meson_options.txt pyproject.toml; do
        cp -r "$TEST_SOURCE_DIR/$part" source
    done
    export CCACHE_DISABLE=1 # its cache would be new and empty
    atf_check -o ignore -e ignore "$TEST_PYTHON" -m pip install --no-build-isolation --no-index \
        --no-compile --config-settings=setup-args=-Doptimization=0 --target site ./source
    atf_check -o not-match:libshmheap readelf -d site/shmheap/_core.*.so
    atf_check -o match:PyInit__core -o not-match:shmheap_ nm -D site/shmheap/_core.*.so
    require_package_works "$PWD/site"
}

test_case meson_installs_the_package_beside_the_library
meson_installs_the_package_beside_the_library_body() {
    atf_check -o ignore meson install -C "$TEST_BUILD_DIR" --no-rebuild --destdir "$PWD/root"
    LD_LIBRARY_PATH=$(dirname "$(find "$PWD/root" -name libshmheap.so.0)")
    export LD_LIBRARY_PATH
    require_package_works "$(dirname "$(dirname "$(find "$PWD/root" -name py.typed)")")"
}
