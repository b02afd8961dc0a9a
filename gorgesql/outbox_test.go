package gorgesql

import (
	"context"
	"database/sql"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/invalidation"
)

func TestBadArguments(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		db := r.outbox.db
		closed := w.fleet.Node()
		must(w, closed.Close())
		errorOf := func(_ *Outbox, err error) error { return err }
		_, _, statementErr := r.outbox.Statement(invalidation.Change{Kind: invalidation.KindAll})
		for says, err := range map[string]error{
			"database is nil":  errorOf(New(nil, SQLite, r.Node)),
			"node is nil":      errorOf(New(db, SQLite, nil)),
			"dialect 0":        errorOf(New(db, 0, r.Node)),
			"node is closed":   errorOf(New(db, SQLite, closed)),
			"option is nil":    errorOf(New(db, SQLite, r.Node, nil)),
			"WithPollInterval": errorOf(New(db, SQLite, r.Node, WithPollInterval(0))),
			"WithReplicaLag":   errorOf(New(db, SQLite, r.Node, WithReplicaLag(-time.Second))),
			"UTF-8":            errorOf(New(db, Postgres, w.fleet.Node(gorge.WithNamespace("a\x00")))),
			"function is nil":  r.outbox.InTx(w.Context(), nil, nil),
			"not from Outbox":  new(Pending).Apply(w.Context()),
			"KindAll":          statementErr,
		} {
			if err == nil || !strings.HasPrefix(err.Error(), "gorge: ") || !strings.Contains(err.Error(), says) {
				w.Errorf("got the error %v; want one that says %q", err, says)
			}
		}
	})
}

func TestStatementHasTheNamespaceAndTheLagRoundedUp(t *testing.T) {
	inWorld(t, func(w *world) {
		// Such a node never polls, and its statements do without a database that fails.
		node := w.fleet.Node(gorge.WithNamespace("shop"), gorge.WithCacheDeleteDisabled(true))
		db := sql.OpenDB(memoryDriver{before: func(context.Context, string) error { return errInjected }})
		defer func() { must(w, db.Close()) }()
		outbox, err := New(db, Postgres, node, WithReplicaLag(time.Second+1))
		must(w, err)
		defer func() { must(w, outbox.Close()) }()
		equal(w, "the namespace", outbox.Namespace(), "shop")

		query, args, err := outbox.Statement(keys("k"))
		must(w, err)
		equal(w, "the query", query, "INSERT INTO gorge_outbox (namespace, kind, name, lag_ms) VALUES ($1, $2, $3, $4)")
		equal(w, "the arguments", args, []any{"shop", "key", "k", int64(1_001)})
	})
}

func TestClosedOutboxRefusesCalls(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		must(w, r.commit(keys("k")))
		pending := r.prepare("k")
		must(w, r.outbox.Close())
		must(w, r.outbox.Close())
		w.wantRows(Backlog{})
		_, _, statementErr := r.outbox.Statement(keys("k"))
		_, backlogErr := r.outbox.Backlog(w.Context())
		_, prepareErr := r.outbox.Prepare(keys("k"))
		r.outbox.Wake()
		for _, err := range []error{r.commit(), r.flush(), statementErr, backlogErr, prepareErr, pending.Apply(w.Context())} {
			wantError(w, err, gorge.ErrClosed)
		}
	})
}

func TestCloseCancelsAFlush(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		w.insert(kindKey, "k")
		r.hold("write")
		flushed := inBackground(r.flush)
		began := time.Now()
		must(w, r.outbox.Close())
		wantError(w, <-flushed, gorge.ErrClosed)
		equal(w, "the time that it took", time.Since(began), 0)
		w.wantRows(Backlog{Rows: 1})
	})
}
