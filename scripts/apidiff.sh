#!/bin/sh
# Fails if a program that compiles against a release's public packages might not compile against this checkout.
set -eu
cd "$(dirname "$0")/.."

version=v0.0.0-20261211212107-2c960c75c82f
module=github.com/gorgecache/gorge
apidiff=$PWD/bin/apidiff-$version/apidiff

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if [ ! -x "$apidiff" ]; then
	GOBIN=$(dirname "$apidiff") go install "golang.org/x/exp/cmd/apidiff@$version"
fi

"$apidiff" -m -w "$work/checkout.api" "$module"

status=0
for release in $(cut -d ' ' -f 1 integration/release/releases.txt); do
	scripts/unpack-release.sh "$release" "$work/$release"
	(cd "$work/$release" && "$apidiff" -m -w "$work/$release.api" "$module")

	# apidiff exits with 0 whatever it finds, and names on stderr each internal package that it leaves out.
	if ! "$apidiff" -m -incompatible "$work/$release.api" "$work/checkout.api" >"$work/broken" 2>"$work/log"; then
		cat "$work/log" >&2
		exit 1
	fi
	if [ -s "$work/broken" ]; then
		echo "apidiff: these changes break programs that were written against the $release release:" >&2
		cat "$work/broken" >&2
		status=1
	else
		echo "apidiff: every public package is compatible with the $release release"
	fi
done
exit "$status"
