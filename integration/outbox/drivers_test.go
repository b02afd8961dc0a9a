package outbox_test

import (
	"context"
	"log/slog"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/invalidation"
)

// These are the recipes of docs/outbox-recipes.md. The page quotes the Go code, and the trigger is read from the page.

func openWithPgx(pool *pgxpool.Pool, node *gorge.Node) (*gorgesql.Outbox, error) {
	return gorgesql.New(stdlib.OpenDBFromPool(pool), gorgesql.Postgres, node)
}

func (s *shop) renameWithPgx(ctx context.Context, pool *pgxpool.Pool, id int, name string) error {
	pending, err := s.outbox.Prepare(invalidation.Keys(s.users.Key(strconv.Itoa(id))))
	if err != nil {
		return err
	}
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "UPDATE users SET name = $1 WHERE id = $2", name, id); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, pending.Query, pending.Args...)
		return err
	})
	if err != nil {
		return err
	}
	_ = pending.Apply(ctx) // the change is safe, so a failure here is not the request's
	return nil
}

func openWithGORM(orm *gorm.DB, node *gorge.Node) (*gorgesql.Outbox, error) {
	db, err := orm.DB()
	if err != nil {
		return nil, err
	}
	return gorgesql.New(db, gorgesql.Postgres, node)
}

type User struct {
	ID   int
	Name string
}

func (s *shop) renameWithGORM(ctx context.Context, orm *gorm.DB, id int, name string) error {
	pending, err := s.outbox.Prepare(invalidation.Keys(s.users.Key(strconv.Itoa(id))))
	if err != nil {
		return err
	}
	err = orm.WithContext(ctx).Transaction(func(tx *gorm.DB) error {
		if err := tx.Model(&User{ID: id}).Update("name", name).Error; err != nil {
			return err
		}
		return tx.Exec(pending.Query, pending.Args...).Error
	})
	if err != nil {
		return err
	}
	_ = pending.Apply(ctx) // the change is safe, so a failure here is not the request's
	return nil
}

// wakeOnNotify runs until ctx ends. While it has no connection, the polls still find every row.
func wakeOnNotify(ctx context.Context, dsn string, outbox *gorgesql.Outbox) {
	for {
		err := listen(ctx, dsn, outbox)
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
			slog.Warn("listening for the outbox's rows again", "cause", err)
		}
	}
}

func listen(ctx context.Context, dsn string, outbox *gorgesql.Outbox) error {
	conn, err := pgx.Connect(ctx, dsn)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	if _, err := conn.Exec(ctx, "LISTEN gorge_outbox"); err != nil {
		return err
	}
	for {
		outbox.Wake() // the first time, for the rows that came before the LISTEN
		if _, err := conn.WaitForNotification(ctx); err != nil {
			return err
		}
	}
}

// testRename has a writer, whose outbox comes from open, rename a user that it and a peer have cached.
func testRename(w *world, open func(*gorge.Node) (*gorgesql.Outbox, error), rename func(s *shop, name string) error) {
	w.exec("CREATE TABLE users (id integer PRIMARY KEY, name text NOT NULL CHECK (name <> ''))")
	w.exec("INSERT INTO users VALUES (1, 'Ada')")
	writer := &shop{db: w.db, users: w.cache(w.redis.Client(w), gorge.WithKeyPrefix("user:"))}
	peer := &shop{db: w.db, users: w.cache(w.redis.Client(w), gorge.WithKeyPrefix("user:"))}
	var err error
	writer.outbox, err = open(writer.users.Node)
	w.must(err)
	defer func() { w.must(writer.outbox.Close()) }()
	wantName := func(want string) {
		w.Helper()
		equal(w, "on the writer", writer.name(w, 1), want)
		w.must(peer.users.Sync(w.Context()))
		equal(w, "on its peer", peer.name(w, 1), want)
	}
	wantName("Ada")

	if rename(writer, "") == nil {
		w.Fatal("an empty name was committed")
	}
	equal(w, "rows after a rollback", w.rows(all), 0)

	w.must(rename(writer, "Grace"))
	wantName("Grace")
	w.awaitRows(all, 0)
	equal(w, "rows that were ever added", w.text("SELECT last_value, is_called FROM gorge_outbox_id_seq"), "1|true")
}

func TestRecipeForPgx(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		pool, err := pgxpool.New(w.Context(), w.database.DSN)
		w.must(err)
		defer pool.Close()
		testRename(w,
			func(node *gorge.Node) (*gorgesql.Outbox, error) { return openWithPgx(pool, node) },
			func(s *shop, name string) error { return s.renameWithPgx(w.Context(), pool, 1, name) })
	})
}

func TestRecipeForGORM(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		orm, err := gorm.Open(postgres.New(postgres.Config{Conn: w.database.Open(w)}), &gorm.Config{Logger: logger.Discard})
		w.must(err)
		testRename(w,
			func(node *gorge.Node) (*gorgesql.Outbox, error) { return openWithGORM(orm, node) },
			func(s *shop, name string) error { return s.renameWithGORM(w.Context(), orm, 1, name) })
	})
}

func (w *world) addNotifyTrigger() {
	page, err := os.ReadFile("../../docs/outbox-recipes.md")
	w.must(err)
	recipe := regexp.MustCompile("(?s)```sql\n(.*?)```").FindSubmatch(page)
	if recipe == nil {
		w.Fatal("the page has no trigger")
	}
	for statement := range strings.SplitSeq(string(recipe[1]), "\n\n") {
		w.exec(statement)
	}
}

func TestRecipeForListen(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.addNotifyTrigger()
		r := w.replica().startIdle() // so only Wake makes it poll
		ctx, cancel := context.WithCancel(w.Context())
		var listener sync.WaitGroup
		defer listener.Wait()
		defer cancel()
		wantApplied := func(key string) {
			w.store(key)
			w.insert("key", key)
			w.awaitGone(key)
			w.awaitRows(all, 0)
		}

		listener.Go(func() { wakeOnNotify(ctx, w.database.DirectDSN, r.outbox) })
		wantApplied("first")
		wantApplied("second")
		const cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'"
		equal(w, "the listener was cut off", w.text(cut), "true")
		wantApplied("while it is cut off")
		wantApplied("after it is back")
	})
}
