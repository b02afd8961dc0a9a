package dbtest

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/gorgecache/gorge/internal/redisproc"
)

// A server is a PostgreSQL, PgBouncer or MariaDB process, with a directory of its own.
type server struct {
	engine    Engine
	dir, port string
	// pooler is the PgBouncer before this server, if it has one. A PgBouncer has that server's port as its upstream.
	pooler   *server
	upstream string
	// owner is nil unless the tests run as root, which none of the programs accepts.
	owner *syscall.Credential

	process  *exec.Cmd
	exited   chan struct{}
	watchdog *exec.Cmd
}

func newServer(engine Engine) (*server, error) {
	s, err := startServer(&server{engine: engine})
	if err != nil || engine != Postgres || os.Getenv("GORGE_TEST_PGBOUNCER") == "" {
		return s, err
	}
	if err := s.startPgBouncer(); err != nil {
		s.remove()
		return nil, err
	}
	return s, nil
}

func startServer(s *server) (_ *server, err error) {
	s.dir, err = os.MkdirTemp("", "gorge-"+string(s.engine)+"-")
	if err != nil {
		return nil, err
	}
	for _, step := range []func() error{s.chooseOwner, s.choosePort, s.initialize, s.start} {
		if err := step(); err != nil {
			s.remove()
			return nil, fmt.Errorf("start %s: %w", s.engine, err)
		}
	}
	return s, nil
}

func (s *server) chooseOwner() error {
	if os.Geteuid() != 0 {
		return nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, uidErr := strconv.Atoi(nobody.Uid)
	gid, gidErr := strconv.Atoi(nobody.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return err
	}
	s.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return os.Chown(s.dir, uid, gid)
}

func (s *server) choosePort() (err error) {
	s.port, err = redisproc.FreePort()
	return err
}

// initialize makes the server's files. MariaDB needs no tables of users, but
// does need one clean shutdown before its files can outlive a crash.
func (s *server) initialize() error {
	if s.engine == pgBouncer {
		return s.configurePgBouncer()
	}
	args := []string{"initdb", "--pgdata=data", "--username=gorge", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"}
	if s.engine == MariaDB {
		args = s.mariadb("--bootstrap")
	}
	cmd, err := s.command(args)
	if err != nil {
		return err
	}
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", args[0], err, output)
	}
	return nil
}

// serverArgs turn syncing off. Commits still reach the operating system, so they outlive a crash of the process.
func (s *server) serverArgs() []string {
	level := os.Getenv("GORGE_TEST_ISOLATION")
	switch s.engine {
	case pgBouncer:
		return []string{"pgbouncer", "pgbouncer.ini"}
	case Postgres:
		return []string{
			"postgres", "-D", "data", "-h", "127.0.0.1", "-p", s.port, "-k", "", "-c", "fsync=off", "-c", "max_connections=300",
			"-c", "default_transaction_isolation=" + strings.ReplaceAll(cmp.Or(level, "read-committed"), "-", " "),
		}
	default:
		return s.mariadb("--bind-address=127.0.0.1", "--port="+s.port, "--innodb-flush-log-at-trx-commit=2", "--max-connections=300",
			"--transaction-isolation="+cmp.Or(level, "repeatable-read"))
	}
}

func (s *server) mariadb(more ...string) []string {
	return append([]string{
		"mariadbd", "--no-defaults", "--datadir=" + s.dir, "--tmpdir=" + s.dir, "--socket=" + filepath.Join(s.dir, "socket"),
		"--pid-file=" + filepath.Join(s.dir, "pid"), "--skip-grant-tables", "--skip-name-resolve", "--character-set-server=utf8mb4",
		"--innodb-use-native-aio=0",
	}, more...)
}

func (s *server) dsn(database string) string {
	if s.engine == MariaDB {
		return "root@tcp(127.0.0.1:" + s.port + ")/" + database
	}
	dsn := "postgres://gorge@127.0.0.1:" + s.port + "/" + database + "?sslmode=disable"
	if s.engine == pgBouncer {
		dsn += "&default_query_exec_mode=exec" // a prepared statement belongs to a session
	}
	return dsn
}

// crashSignal ends the server without a checkpoint. PostgreSQL passes SIGQUIT on to its other processes.
func (s *server) crashSignal() (signal syscall.Signal, name string) {
	if s.engine == Postgres {
		return syscall.SIGQUIT, "QUIT"
	}
	return syscall.SIGKILL, "KILL"
}

func (s *server) command(args []string) (*exec.Cmd, error) {
	path, err := findProgram(args[0])
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(path, args[1:]...)
	cmd.Dir = s.dir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.owner, Setpgid: true}
	return cmd, nil
}

func findProgram(name string) (string, error) {
	if path, err := exec.LookPath(name); err == nil {
		return path, nil
	}
	for _, dir := range []string{"/usr/lib/postgresql/*/bin", "/usr/sbin", "/usr/libexec"} {
		if paths, _ := filepath.Glob(filepath.Join(dir, name)); len(paths) > 0 {
			return paths[len(paths)-1], nil
		}
	}
	return "", fmt.Errorf("%s is not installed; run scripts/ensure-databases.sh", name)
}

// start returns once the server takes statements.
func (s *server) start() error {
	cmd, err := s.command(s.serverArgs())
	if err != nil {
		return err
	}
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd.Stdout = log
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // the log says more than the exit status
		close(exited)
	}()
	s.process = cmd
	s.exited = exited
	if err := s.startWatchdog(); err != nil {
		return err
	}
	if err := s.awaitReady(); err != nil {
		output, _ := os.ReadFile(log.Name())
		return fmt.Errorf("%w\n%s", err, output)
	}
	return nil
}

// startWatchdog starts a shell that removes the server when this program ends. It
// reads a pipe that only this program holds open, so it notices even a SIGKILL.
func (s *server) startWatchdog() error {
	const script = `read -r _; kill -s "$1" "$2"; sleep 1; rm -rf "$3"`
	_, signal := s.crashSignal()
	watchdog := exec.Command("/bin/sh", "-c", script, "watchdog", signal, strconv.Itoa(s.process.Process.Pid), s.dir)
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if _, err := watchdog.StdinPipe(); err != nil {
		return err
	}
	if err := watchdog.Start(); err != nil {
		return err
	}
	s.watchdog = watchdog
	return nil
}

func (s *server) awaitReady() error {
	giveUp := time.After(patience)
	for {
		err := s.exec("SELECT 1")
		if err == nil {
			return nil
		}
		select {
		case <-s.exited:
			return errors.New("the server exited")
		case <-giveUp:
			return fmt.Errorf("gave up waiting: %w", err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func (s *server) exec(statement string) error {
	driver, database := "pgx", "postgres"
	if s.engine == MariaDB {
		driver, database = "mysql", ""
	}
	db, err := sql.Open(driver, s.dsn(database))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	_, err = db.ExecContext(ctx, statement)
	return errors.Join(err, db.Close())
}

func (s *server) crash() {
	if s.watchdog != nil {
		_ = s.watchdog.Process.Kill()
		_ = s.watchdog.Wait() // reports the kill
		s.watchdog = nil
	}
	if s.process != nil {
		signal, _ := s.crashSignal()
		_ = s.process.Process.Signal(signal) // fails only if the server has ended already
		<-s.exited
		s.process = nil
	}
}

func (s *server) remove() {
	if s.pooler != nil {
		s.pooler.remove()
	}
	s.crash()
	_ = os.RemoveAll(s.dir)
}
