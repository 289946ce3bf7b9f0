#!/bin/bash
# Installs shmheap and uses it as an outsider would. It changes the system, so run it only through
# throwaway.sh; `./dev package` does.
#
# usage: installed.sh packages|clone|bare|subproject|pip
set -euo pipefail
[[ $PWD == /tmp/stage ]] || exit 2

fail() {
    echo "installed.sh: $*" >&2
    exit 1
}

# quietly COMMAND...: silent unless it fails.
quietly() {
    "$@" >output 2>&1 || fail "$* failed:"$'\n'"$(cat output)"
}

# require_output TEXT COMMAND...
require_output() {
    local output

    output=$("${@:2}") || fail "${*:2} exited with status $?"
    [[ $output == "$1" ]] || fail "${*:2} printed '$output' instead of '$1'"
}

daemon_start() {
    local deadline=$((SECONDS + 30))

    shmheapd --size 4M 2>>daemon.log &
    daemon=$!
    until shmheapctl stats &>/dev/null; do
        ((SECONDS < deadline)) || fail "the daemon does not answer: $(cat daemon.log)"
        sleep 0.01
    done
}

# require_text_outlives_its_writer PROGRAM
require_text_outlives_its_writer() {
    # shellcheck disable=SC2016
    require_output 137 sh -c '{ "$0" "from $0"; } 2>/dev/null; echo $?' "$1"
    require_output "from $1" "$1"
}

# Leaves a daemon running, whose name "job" holds "from cmake/job-static".
require_outside_programs_work() {
    local program

    # shellcheck disable=SC2046
    quietly cc -o job user/job.c $(pkg-config --cflags --libs shmheap)
    # shellcheck disable=SC2046
    quietly c++ -std=c++17 -fsyntax-only -include shmheap.hpp -x c++ /dev/null \
        $(pkg-config --cflags shmheap)
    quietly cmake -G Ninja -S user -B cmake
    quietly cmake --build cmake

    daemon_start
    for program in ./job cmake/job cmake/job-static; do
        require_text_outlives_its_writer "$program"
    done
    quietly shmheapctl check
    quietly man -w shmheapd shmheapctl shmheapd.conf shmheap_alloc shmheap_send
}

test_packages() {
    local wanted=/etc/systemd/system/sockets.target.wants

    quietly dpkg --install ./*.deb
    require_outside_programs_work
    require_output "b'from cmake/job-static'" \
        python3 -c 'import shmheap; print(bytes(shmheap.connect().names["job"]))'
    [[ $(uname -m) != x86_64 || $(readelf -d /usr/bin/shmheapctl) == *libbpf* ]] ||
        fail "shmheapctl was built without eBPF"
    quietly getent passwd shmheap
    quietly systemd-analyze verify shmheapd.service shmheapd.socket shmheapd-metrics.socket
    quietly test -L "$wanted/shmheapd.socket" -a ! -L "$wanted/shmheapd-metrics.socket"
    quietly test ! -L /etc/systemd/user/sockets.target.wants/shmheapd.socket
    quietly test -f /usr/share/bash-completion/completions/shmheapd

    quietly dpkg --install ./*.deb
    quietly dpkg --purge shmheap libshmheap0 libshmheap-dev python3-shmheap
    require_output '' find /etc/systemd /lib/systemd /usr/{bin,include,lib/python3} -name '*shmheap*'
}

test_clone() {
    quietly git clone "file://$PWD/shmheap.git" clone
    quietly meson setup --werror -D{bench,ebpf,python,systemd,tests,wasm}=disabled clone/build clone
    quietly meson install -C clone/build
    rm -r clone
    ldconfig
    [[ $(readelf -d /usr/local/bin/shmheap{d,ctl}) != *@(libsystemd|libbpf)* ]] ||
        fail "a disabled feature's library is linked"
    require_outside_programs_work

    kill -KILL "$daemon"
    wait "$daemon" 2>/dev/null || true
    daemon_start
    require_output "from cmake/job-static" ./job
}

# No option is given but a prefix, and nothing that is optional is there.
test_bare() {
    # shellcheck disable=SC2046
    quietly dpkg --purge --force-depends $(dpkg-query --show --showformat '${binary:Package} ' \
        'g++*' 'clang*' 'libpython3*-dev' 'lib'{atf,boost,bpf,dw,iceoryx,jemalloc,mimalloc}'*-dev' \
        binaryen bpftool cmake kyua lld lowdown 2>/dev/null)
    quietly git clone "file://$PWD/shmheap.git" clone
    quietly meson setup --prefix=/opt/shmheap clone/build clone
    quietly meson install -C clone/build
    rm -r clone

    PATH=/opt/shmheap/bin:$PATH
    PKG_CONFIG_PATH=$(dirname "$(find /opt/shmheap -name shmheap.pc)")
    export PKG_CONFIG_PATH
    # shellcheck disable=SC2046
    quietly cc -o job user/job.c $(pkg-config --cflags --libs shmheap) -Wl,-rpath,"$PKG_CONFIG_PATH/.."
    daemon_start
    require_text_outlives_its_writer ./job
}

test_subproject() {
    quietly git clone "file://$PWD/shmheap.git" user/subprojects/shmheap
    quietly env PKG_CONFIG_LIBDIR=/nowhere CMAKE=false meson setup -Dbuildtype=plain out user
    quietly meson compile -C out
    require_output out/job find out -type f -executable ! -name '*.so*' ! -path '*/meson-private/*'
    cp out/job out/job-shared

    quietly meson setup --reconfigure -Dshmheap:{default_library=static,programs=enabled} out user
    quietly meson compile -C out
    [[ $(readelf -d out/job) != *libshmheap* ]] || fail "the static build needs the shared library"
    PATH=$PWD/out/subprojects/shmheap/daemon:$PWD/out/subprojects/shmheap/client/ctl:$PATH
    daemon_start
    require_text_outlives_its_writer out/job-shared
    require_text_outlives_its_writer out/job
}

# The wheel has the library inside it, so the daemon's package gives it nothing but a daemon.
test_pip() {
    quietly python3 -m pip install --no-build-isolation --no-index --break-system-packages \
        "git+file://$PWD/shmheap.git"
    require_output "b'private'" python3 -c 'import shmheap
print(bytes(shmheap.private(1 << 20).copy(b"private")))'

    quietly dpkg --install ./{shmheap,libshmheap0}_*.deb
    daemon_start
    quietly python3 -c 'import shmheap; shmheap.connect().names["job"] = b"from Python"'
    require_output "from Python" shmheapctl get job
}

"test_$1"
echo "$1: passed"
