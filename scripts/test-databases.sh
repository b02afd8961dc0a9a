#!/bin/sh
# Runs the outbox's tests on PostgreSQL and MariaDB: in full with their default isolation levels,
# then through PgBouncer, and then at each other level. Arguments go to "go test".
set -eu
cd "$(dirname "$0")/../integration"

run() {
	echo "test-databases: $GORGE_TEST_DATABASES, at ${GORGE_TEST_ISOLATION:-the default level}${GORGE_TEST_PGBOUNCER:+, through PgBouncer}"
	go test -count=1 -timeout 10m ./outbox -parallel 4 "$@"
}

(export GORGE_TEST_DATABASES=postgres,mariadb && run -backlog 150000 -rounds 9 "$@")
(export GORGE_TEST_DATABASES=postgres GORGE_TEST_PGBOUNCER=1 && run "$@")

# PostgreSQL's read-uncommitted is its default, read-committed. MariaDB's default is repeatable-read.
for case in serializable:postgres,mariadb repeatable-read:postgres read-committed:mariadb read-uncommitted:mariadb; do
	(export GORGE_TEST_ISOLATION="${case%:*}" GORGE_TEST_DATABASES="${case#*:}" && run -skip 'Killed|EveryTopology' "$@")
done
