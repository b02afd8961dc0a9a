#!/bin/sh
# Shows that the overload run can fail: builds it against Gorge's first release, and succeeds only if its verdict is FAIL.
# Arguments, such as -short, go to the run.
set -eu

bench=$(cd "$(dirname "$0")/.." && pwd)
release=$(mktemp -d)
trap 'rm -rf "$release"' EXIT

"$bench/../scripts/unpack-release.sh" first "$release"
cp -R "$bench/overload" "$bench/internal" "$release/bench/"
go -C "$release/bench" build -tags release -o "$release/overload" ./overload

status=0
"$release/overload" "$@" || status=$?
case $status in
0)
	echo "release.sh: the release passed, so the run proves nothing." >&2
	exit 1
	;;
1) echo "The release fails, as it should." ;;
*) exit "$status" ;;
esac
