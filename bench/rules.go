package main

import (
	"fmt"
	"time"

	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
)

// rowTrigger is how a team would invalidate users by hand: one row of the outbox for each row that changes.
var rowTrigger = []string{
	`CREATE FUNCTION invalidate_user() RETURNS trigger LANGUAGE plpgsql AS $$
	BEGIN
		INSERT INTO gorge_outbox (namespace, kind, name)
		SELECT DISTINCT '` + outboxNamespace + `', 'key', 'user:' || id FROM (VALUES (OLD.id), (NEW.id)) AS changed (id) WHERE id IS NOT NULL;
		RETURN NULL;
	END $$`,
	"CREATE TRIGGER invalidate_user AFTER INSERT OR UPDATE OR DELETE ON users FOR EACH ROW EXECUTE FUNCTION invalidate_user()",
}

// A bulkUpdate has the times of one UPDATE of every row, and of draining what it left in the outbox.
type bulkUpdate struct {
	update, drain time.Duration
	outboxRows    int
}

// outboxRules measures once, since a round takes about a minute.
func outboxRules(e *env) (*table, error) {
	r, err := newPostgresRig(e)
	if err != nil {
		return nil, err
	}
	ruleTriggers, err := gorgesql.Triggers(gorgesql.Postgres, outboxNamespace, gorgesql.Rule{Table: "users", Keys: []string{"user:{id}"}})
	if err != nil {
		return nil, err
	}
	users := e.size(1_000_000)
	var none, rule, byRow bulkUpdate
	ways := []struct {
		name     string
		triggers []string
		result   *bulkUpdate
	}{{"None", nil, &none}, {"A rule", ruleTriggers, &rule}, {"A row trigger", rowTrigger, &byRow}}

	t := newTable(fmt.Sprintf("An `UPDATE` of %s rows on PostgreSQL", count(users)), "Trigger", "`UPDATE`", "× no trigger", "Rows in the outbox", "Drain")
	for _, way := range ways {
		got, err := r.updateAll(users, way.triggers)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", way.name, err)
		}
		*way.result = got
		drain := ""
		if got.outboxRows > 0 {
			drain = duration(float64(got.drain))
		}
		t.add(way.name, duration(float64(got.update)), fmt.Sprintf("%.2f", got.update.Seconds()/none.update.Seconds()), count(got.outboxRows), drain)
	}
	slowdown, speedup := rule.update.Seconds()/none.update.Seconds(), byRow.drain.Seconds()/rule.drain.Seconds()
	t.targets = []target{
		{claim: "`UPDATE`: at most 2.5 × no trigger", measured: fmt.Sprintf("%.2f", slowdown), met: slowdown <= 2.5},
		{claim: "Drain: at least 3 × as fast as a row trigger's", measured: fmt.Sprintf("%.2f", speedup), met: speedup >= 3},
	}
	return t, nil
}

func newPostgresRig(e *env) (*outboxRig, error) {
	database, stop, err := dbtest.Launch(dbtest.Postgres)
	if err != nil {
		return nil, err
	}
	e.cleanups = append(e.cleanups, stop)
	db, err := database.Connect()
	if err != nil {
		return nil, err
	}
	return newOutboxRig(e, db, gorgesql.Postgres)
}

// updateAll starts from a new table, so that no way pays for another's dead rows.
func (r *outboxRig) updateAll(users int, triggers []string) (got bulkUpdate, err error) {
	setup := []string{
		"DROP TABLE IF EXISTS users",
		fmt.Sprintf("CREATE TABLE users AS SELECT i::bigint AS id, 'User ' || i AS name, 0 AS credit FROM generate_series(1, %d) AS i", users),
		"ALTER TABLE users ADD PRIMARY KEY (id)",
		"VACUUM ANALYZE users, gorge_outbox",
		"CHECKPOINT",
	}
	for _, statement := range append(setup, triggers...) {
		if _, err := r.db.ExecContext(r.ctx, statement); err != nil {
			return got, err
		}
	}
	began := time.Now()
	_, err = r.db.ExecContext(r.ctx, "UPDATE users SET credit = credit + 1")
	got.update = time.Since(began)
	if err != nil || len(triggers) == 0 {
		return got, err
	}

	if err := r.db.QueryRowContext(r.ctx, "SELECT count(*) FROM gorge_outbox").Scan(&got.outboxRows); err != nil {
		return got, err
	}
	got.drain, err = r.timeDrain(users)
	return got, err
}
