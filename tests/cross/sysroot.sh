#!/bin/bash
# Unpacks Debian packages of another architecture into a new directory. It needs no privilege, and
# leaves the system's packages and architectures as they are.
#
# usage: sysroot.sh DIRECTORY ARCHITECTURE PACKAGE...
set -euo pipefail

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/lists/partial" "$work/tree"
apt=(apt-get -qq -o "APT::Architecture=$2" -o "APT::Architectures=$2" -o Acquire::Languages=none
    -o "APT::Sandbox::User=$(id -un)" -o "Dir::State::Lists=$work/lists"
    -o Dir::State::status=/dev/null -o "Dir::Cache=$work")

"${apt[@]}" update
(cd "$work" && "${apt[@]}" download "${@:3}")
for package in "$work"/*.deb; do
    dpkg-deb --extract "$package" "$work/tree"
done
mv --no-target-directory "$work/tree" "$1"
