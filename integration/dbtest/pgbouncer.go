package dbtest

import (
	"errors"
	"os"
	"path/filepath"
)

// pgBouncer is no engine of its own, but a server that stands before PostgreSQL.
const pgBouncer Engine = "pgbouncer"

// Connections take turns, so that whatever relies on a session fails. Idle ones end soon, since each test has a pool.
const pgBouncerSettings = `
[pgbouncer]
listen_addr = 127.0.0.1
unix_socket_dir =
auth_type = trust
auth_file = users.txt
pool_mode = transaction
server_round_robin = 1
server_idle_timeout = 2
server_login_retry = 0.05
max_client_conn = 1000
`

// startPgBouncer puts PgBouncer, in transaction mode, before s.
func (s *server) startPgBouncer() (err error) {
	s.pooler, err = startServer(&server{engine: pgBouncer, upstream: s.port})
	return err
}

func (s *server) configurePgBouncer() error {
	settings := "[databases]\n* = host=127.0.0.1 port=" + s.upstream + "\n" + pgBouncerSettings + "listen_port = " + s.port + "\n"
	return errors.Join(
		os.WriteFile(filepath.Join(s.dir, "pgbouncer.ini"), []byte(settings), 0o644),
		os.WriteFile(filepath.Join(s.dir, "users.txt"), []byte(`"gorge" ""`+"\n"), 0o644),
	)
}
