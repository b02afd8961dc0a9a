#!/bin/sh
# Makes sure that the tests can run Redis 7 or later, and installs it when it is missing.
# Containers need it too: their image is built from the host's binary where there is one.
set -eu

say() { echo "ensure-redis: $*" >&2; }
have() { command -v "$1" >/dev/null 2>&1; }

recent_redis() {
	have redis-server || return 1
	major=$(redis-server --version | sed -n 's/.* v=\([0-9]*\).*/\1/p')
	[ "${major:-0}" -ge 7 ]
}

as_root() {
	if [ "$(id -u)" -eq 0 ]; then
		"$@"
	elif have sudo && [ -t 0 ]; then
		sudo "$@"
	elif have sudo; then
		sudo -n "$@"
	else
		say "'$*' needs root, and there is no sudo"
		return 1
	fi
}

install_redis() {
	for manager in apt-get dnf apk zypper brew ''; do
		have "$manager" && break
	done
	[ -n "$manager" ] || return 1
	say "no redis-server 7 or later on the PATH: installing it with $manager"
	case $manager in
	apt-get)
		as_root apt-get update -qq &&
			as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends redis-server
		;;
	dnf | zypper) as_root "$manager" install -y redis ;;
	apk) as_root apk add redis ;;
	brew) brew install redis ;;
	esac
}

if recent_redis; then
	exit 0
fi
if install_redis && recent_redis; then
	say "installed $(redis-server --version)"
	exit 0
fi
if [ "${GORGE_TEST_REDIS:-}" != process ] && [ "$(uname -s)" = Linux ] && have docker && docker info >/dev/null 2>&1; then
	say "could not install redis-server 7 or later: the tests will try to pull an image"
	exit 0
fi
say "cannot get Redis: install redis-server 7 or later, or start a Docker engine"
exit 1
