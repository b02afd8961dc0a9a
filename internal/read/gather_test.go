package read_test

import (
	"context"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

const badID = 13

// failOnBadID makes each query that has badID end as fail does.
func (t *table) failOnBadID(fail func() error) {
	t.during = func(_ context.Context, ids []int) error {
		if slices.Contains(ids, badID) {
			return fail()
		}
		return nil
	}
}

func sourceError() error { return script.ErrSource }

// loadMany returns the row of the first ID.
func (t *table) loadMany(ids ...int) *script.Call {
	return t.node.Do("LoadMany", func(ctx context.Context) (string, error) {
		rows, err := t.LoadMany(ctx, ids)
		return rows[ids[0]], err
	})
}

func TestAKeyThatIsDeletedWhileItsBatchGathersIsAskedForOnce(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		rows := newTable(s, n)
		rows.load(1)
		rows.load(2)
		n.Delete("3").Succeeds()
		leaves, stays := rows.load(3), rows.load(3)
		leaves.Cancel().Fails(context.Canceled)
		stays.Returns("row 3")
		expect.Equal(s.T(), rows.asked(), "[[1] [2 3]]")
	})
}

func TestABadKeyFailsNoCallerThatWaitsForAPeer(t *testing.T) {
	for name, fail := range map[string]func(*script.Gate){
		"hangs":  (*script.Gate).Enter,
		"Goexit": func(*script.Gate) { runtime.Goexit() },
	} {
		script.RunAs(t, name, func(s *script.Script) {
			rows, gate := newTable(s, s.PatientNode(gorge.WithLoadTimeout(time.Second))), s.Gate()
			rows.failOnBadID(func() error {
				fail(gate)
				return nil
			})
			peer := s.PatientNode().SlowFetch("2", script.Returning("the peer's"))
			rows.load(1)
			good, bad := rows.load(2), rows.load(badID)
			bad.FailsSaying("gorge: the loader")
			peer.Finish().Succeeds()
			good.Returns("the peer's")
		})
	}
}

func TestABadKeyFailsNoCallerThatJoinsItsSecondTry(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		rows := newTable(s, n)
		rows.failOnBadID(sourceError)
		slow := n.SlowFetch("5", script.Returning("row 5")) // keeps good from trying again before bad does
		rows.load(1)
		bad, other, good := rows.loadMany(2, badID), rows.load(3), rows.loadMany(2, 5)
		s.Pass(window + queryTime)
		slow.Finish().Succeeds()
		bad.Fails(script.ErrSource)
		other.Returns("row 3")
		good.Returns("row 2")
	})
}

func TestABadKeyInASharedRefreshHoldsBackNoOther(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		rows := newTable(s, n)
		rows.loadMany(2, badID).Returns("row 2")
		rows.failOnBadID(sourceError)
		s.Pass(45 * time.Second)
		rows.load(2).Succeeds()
		rows.load(badID).Succeeds()
		s.Pass(30 * time.Second)
		expect.Equal(s.T(), rows.asked(), "[[2 13] [2 13]]")
		rows.load(2).Returns("row 2")
		rows.load(badID).Fails(script.ErrSource)
	}, gorge.WithStaleWhileRevalidate(true), gorge.WithLoadBackoff(time.Minute))
}
