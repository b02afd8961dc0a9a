#!/bin/sh
# Makes sure that the tests can run Chromium, and installs it from Debian's packages if it is missing.
set -eu

say() { echo "ensure-chromium: $*" >&2; }
have() { command -v "$1" >/dev/null 2>&1; }

if ! have chromium && have apt-get; then
	say "installing chromium"
	sudo=$([ "$(id -u)" = 0 ] || echo sudo)
	$sudo apt-get update -qq
	$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core
fi
if ! have chromium; then
	say "cannot get Chromium: install it, and put it on the PATH as chromium"
	exit 1
fi
