#!/bin/sh
# Makes sure that the tests can run PostgreSQL, PgBouncer and MariaDB, and installs what is missing.
# The tests start servers of their own, so they need only the programs, and no running service.
set -eu

say() { echo "ensure-databases: $*" >&2; }
have() { command -v "$1" >/dev/null 2>&1; }

# These are the places where integration/dbtest looks.
have_postgres() { have initdb || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1; }
have_pgbouncer() { have pgbouncer || [ -x /usr/sbin/pgbouncer ]; }
have_mariadb() { have mariadbd || [ -x /usr/sbin/mariadbd ] || [ -x /usr/libexec/mariadbd ]; }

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

# install takes the package's name for apt-get, dnf and brew.
install() {
	if have apt-get; then
		say "installing $1"
		as_root apt-get update -qq &&
			as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$1"
	elif have dnf; then
		as_root dnf install -y "$2"
	elif have brew; then
		brew install "$3"
	fi
}

have_postgres || install postgresql postgresql-server postgresql || true
have_pgbouncer || install pgbouncer pgbouncer pgbouncer || true
have_mariadb || install mariadb-server-core mariadb-server mariadb || true

if ! have_postgres; then
	say "cannot get PostgreSQL: install its server, and put initdb on the PATH"
	exit 1
fi
if ! have_pgbouncer; then
	say "cannot get PgBouncer: install it, and put pgbouncer on the PATH"
	exit 1
fi
if ! have_mariadb; then
	say "cannot get MariaDB: install its server, and put mariadbd on the PATH"
	exit 1
fi
