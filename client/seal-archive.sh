#!/bin/sh
# Makes a static library whose only global symbols are the public ones.
#
# Hidden visibility means nothing in an ordinary archive, so names such as heap_open would clash
# with the user's own. Linking everything into one object first lets them be made local.
#
# usage: seal-archive.sh LD OBJCOPY AR OUTPUT PUBLIC_ARCHIVE INTERNAL_ARCHIVE...
set -eu

ld=$1 objcopy=$2 ar=$3 output=$4 public=$5
shift 5
object=${output%.a}.o

"$ld" -r -o "$object" --whole-archive "$public" --no-whole-archive "$@"
"$objcopy" --localize-hidden "$object"
rm -f "$output"
"$ar" rcsD "$output" "$object"
