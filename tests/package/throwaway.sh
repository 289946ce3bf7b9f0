#!/bin/bash
# Runs a script as root in a throwaway copy of this machine: an overlay whose changes are in memory,
# with no network, no running systemd, and processes that end with the script.
#
# usage: throwaway.sh DIRECTORY SCRIPT [ARGUMENT...]
# The script runs in /tmp/stage, which is a copy of DIRECTORY.
set -euo pipefail

if [[ $1 != --inside ]]; then
    exec unshare --mount --pid --net --ipc --fork --kill-child "$0" --inside "$@"
fi
stage=$(realpath "$2")
shift 2

# The mount hides the directory from all but this shell, which is already in it.
cd "$stage"
mount -t tmpfs none "$stage"
mkdir "$stage"/{changes,work,root}
root=$stage/root
mount -t overlay -o "lowerdir=/,upperdir=$stage/changes,workdir=$stage/work" none "$root"
mount --rbind /dev "$root/dev"
mount -t proc none "$root/proc"
mount -t tmpfs none "$root/run"
mount -t tmpfs none "$root/tmp"
cp -r . "$root/tmp/stage"

printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"
exec chroot "$root" env -i -C /tmp/stage HOME=/tmp LC_ALL=C.UTF-8 \
    PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$@"
