package redistest

import (
	"context"
	"slices"
	"testing"
)

// A Migration is a Cluster slot on its way to another master.
type Migration struct {
	From, To *Server
	slot     int
}

// Slot returns the Cluster slot of a Redis key or sharded channel.
func (d *Deployment) Slot(t testing.TB, key string) int {
	t.Helper()
	up := reachable(d.servers)
	if d.topology != Cluster || len(up) == 0 {
		t.Fatal("redistest: slots need a running Cluster")
	}
	slot, err := up[0].admin.ClusterKeySlot(context.Background(), key).Result()
	must(t, err)
	return int(slot)
}

func (d *Deployment) slotOwner(t testing.TB, slot int) (owner *Server) {
	t.Helper()
	do(t, func(ctx context.Context) error {
		return poll(ctx, func() error {
			owners, err := d.owners(ctx)
			if err == nil {
				owner = owners[slot]
			}
			return err
		})
	})
	return owner
}

// Migrate marks the slot of a Redis key or sharded channel as migrating to the next master. No key has moved yet.
func (d *Deployment) Migrate(t testing.TB, key string) *Migration {
	t.Helper()
	d.requirePrivate(t)
	slot := d.Slot(t, key)
	from, masters := d.slotOwner(t, slot), d.Masters(t)
	m := &Migration{From: from, To: masters[(slices.Index(masters, from)+1)%len(masters)], slot: slot}
	m.setSlot(t, m.To, "importing", m.From)
	m.setSlot(t, m.From, "migrating", m.To)
	return m
}

// MoveKeys moves up to n of the slot's keys, and returns how many it found to move.
func (m *Migration) MoveKeys(t testing.TB, n int) int {
	t.Helper()
	ctx := context.Background()
	keys, err := m.From.admin.ClusterGetKeysInSlot(ctx, m.slot, n).Result()
	must(t, err)
	if len(keys) == 0 {
		return 0
	}
	must(t, m.From.sendKeys(ctx, m.To, keys))
	return len(keys)
}

func (s *Server) sendKeys(ctx context.Context, to *Server, keys []string) error {
	args := []any{"migrate", loopback, to.client.listen, "", 0, 10_000, "replace"}
	if password := s.d.config.Password; password != "" {
		args = append(args, "auth", password)
	}
	args = append(args, "keys")
	for _, key := range keys {
		args = append(args, key)
	}
	return s.admin.Do(ctx, args...).Err()
}

// Finish moves the remaining keys, hands over the slot, and waits until all servers know.
func (m *Migration) Finish(t testing.TB) {
	t.Helper()
	for moved := 1; moved > 0; {
		moved = m.MoveKeys(t, 1000)
	}
	d := m.From.d
	others := slices.DeleteFunc(reachable(d.Masters(t)), func(s *Server) bool { return s == m.To })
	for _, s := range append([]*Server{m.To}, others...) {
		m.setSlot(t, s, "node", m.To)
	}
	d.spreadClaim(t, m.To)
	d.Settle(t)
}

func (m *Migration) setSlot(t testing.TB, on *Server, state string, peer *Server) {
	t.Helper()
	must(t, on.admin.Do(context.Background(), "cluster", "setslot", m.slot, state, peer.id).Err())
}
