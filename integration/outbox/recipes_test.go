package outbox_test

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

// These are the recipes of docs/outbox.md, which quotes the Go code.

type shop struct {
	db     *sql.DB
	users  *gorge.Cache[string]
	outbox *gorgesql.Outbox
	// updateName is an UPDATE with the engine's kind of parameters.
	updateName string
}

func openShop(ctx context.Context, db *sql.DB, dialect gorgesql.Dialect, node *gorge.Node) (*shop, error) {
	if _, err := db.ExecContext(ctx, gorgesql.Schema(dialect)); err != nil {
		return nil, err
	}
	users, err := gorge.For[string](node, gorge.WithKeyPrefix("user:"))
	if err != nil {
		return nil, err
	}
	outbox, err := gorgesql.New(db, dialect, node)
	if err != nil {
		return nil, err
	}
	return &shop{db: db, users: users, outbox: outbox}, nil
}

func (s *shop) rename(ctx context.Context, id int, name string) error {
	return s.outbox.InTx(ctx, nil, func(tx *gorgesql.Tx) error {
		tx.Invalidate(invalidation.Keys(s.users.Key(strconv.Itoa(id))))
		_, err := tx.ExecContext(ctx, s.updateName, name, id)
		return err
	})
}

func (s *shop) name(w *world, id int) string {
	w.Helper()
	name, err := s.users.Fetch(w.Context(), strconv.Itoa(id), time.Hour, func(ctx context.Context) (name string, err error) {
		err = s.db.QueryRowContext(ctx, bind(w.database.Engine, "SELECT name FROM users WHERE id = ?"), id).Scan(&name)
		if errors.Is(err, sql.ErrNoRows) {
			err = gorge.ErrNotFound
		}
		return name, err
	})
	if errors.Is(err, gorge.ErrNotFound) {
		return "nobody"
	}
	w.must(err)
	return name
}

// openShops returns two replicas that have both cached user 1, Ada. The triggers name the namespace, so Redis is the test's own.
func openShops(t *testing.T, engine dbtest.Engine) (w *world, here, there *shop) {
	w = newWorld(t, dbtest.New(t, engine), redistest.Start(t, redistest.Single, redistest.Config{}))
	w.namespace = "shop"
	w.exec("CREATE TABLE users (id integer PRIMARY KEY, name text NOT NULL)")
	w.exec("INSERT INTO users VALUES (1, 'Ada')")
	open := func() *shop {
		s, err := openShop(w.Context(), w.database.Open(w), w.dialect(), w.cache(w.redis.Client(w)).Node)
		w.must(err)
		w.Cleanup(func() { w.must(s.outbox.Close()) })
		equal(w, "the name", s.name(w, 1), "Ada")
		return s
	}
	return w, open(), open()
}

func TestRecipesForTransactions(t *testing.T) {
	t.Parallel()
	for _, engine := range dbtest.Engines(t) {
		t.Run(string(engine), func(t *testing.T) {
			w, here, there := openShops(t, engine)
			wantName := func(want string) {
				w.Helper()
				equal(w, "on the writer", here.name(w, 1), want)
				w.must(there.users.Sync(w.Context()))
				equal(w, "on its peer", there.name(w, 1), want)
			}
			here.updateName = bind(engine, "UPDATE users SET name = ? WHERE id = ?")
			w.must(here.rename(w.Context(), 1, "Grace"))
			wantName("Grace")
		})
	}
}
