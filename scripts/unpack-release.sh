#!/bin/sh
# Unpacks a release of Gorge, from git history, into a directory.
# integration/release/releases.txt has a line for each release, the oldest first: its name and its commit.
set -eu

if [ $# -ne 2 ]; then
	echo "usage: unpack-release.sh RELEASE DIRECTORY" >&2
	exit 2
fi
release=$1
directory=$2
root=$(dirname "$0")/..

commit=$(awk -v release="$release" '$1 == release { print $2 }' "$root/integration/release/releases.txt")
if [ -z "$commit" ]; then
	echo "unpack-release: integration/release/releases.txt has no release called \"$release\"." >&2
	exit 2
fi
if ! git -C "$root" cat-file -e "$commit^{commit}" 2>/dev/null; then
	echo "unpack-release: this copy of the repository lacks the $release release, commit $commit." >&2
	echo "unpack-release: it takes a git clone with its history. In a shallow one, run: git fetch --unshallow" >&2
	exit 1
fi
mkdir -p "$directory"
git -C "$root" archive "$commit" | tar -x -C "$directory"
test -f "$directory/go.mod"
