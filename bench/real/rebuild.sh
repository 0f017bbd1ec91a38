#!/bin/sh
# Builds a workload's program from Debian's source package, as it is and with AddressSanitizer.
# Usage: rebuild.sh lua|sqlite DIRECTORY
# It leaves DIRECTORY/plain and DIRECTORY/asan, and does nothing if both are there.
set -eu
name=$1
mkdir -p "$2/lists/partial"
cd "$2"
[ ! -x plain ] || [ ! -x asan ] || exit 0

# The system need not list any sources, so this makes a list of its own from the same mirror.
# shellcheck disable=SC2016
apt-get indextargets --format 'deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $(REPO_URI) $(RELEASE) main' \
    'Origin: Debian' 'Component: main' | sort -u >sources.list
get() {
    apt-get -qq -o "Dir::Etc::SourceList=$PWD/sources.list" -o Dir::Etc::SourceParts=/dev/null \
        -o "Dir::State::Lists=$PWD/lists" -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache= "$@"
}
get update

case $name in
lua)
    get source lua5.4
    rm -f lua5.4-*/src/luac.c
    # Debian's patches name a header that only its own build makes.
    echo '#define DEB_HOST_MULTIARCH ""' >lua5.4-deb-multiarch.h
    set -- -I. -DLUA_USE_LINUX lua5.4-*/src/*.c
    ;;
sqlite)
    get source sqlite3
    sh ./sqlite3-*/configure --quiet --disable-tcl
    make --quiet sqlite3.c shell.c
    set -- sqlite3.c shell.c
    ;;
*) echo "$0: cannot build $name; expected lua or sqlite" >&2 && exit 2 ;;
esac
gcc -O2 -w -o plain "$@" -lm
gcc -O2 -w -fsanitize=address -o asan "$@" -lm
