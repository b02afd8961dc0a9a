package recipes

import (
	"errors"
	"os"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgetest"
)

// The tests in this file are those that docs/testing.md quotes. They call synctest.Test
// as a service's own would, so the package runs on one thread: see bubble.Test.
func TestMain(m *testing.M) {
	runtime.GOMAXPROCS(1)
	os.Exit(m.Run())
}

func newShop(t *testing.T, db Database, node *gorge.Node) *Shop {
	t.Helper()
	shop, err := NewShop(db, node)
	must(t, err)
	return shop
}

func wantName(t *testing.T, shop *Shop, want string) {
	t.Helper()
	if user, err := shop.User(t.Context(), "1"); user.Name != want {
		t.Fatalf("got %+v, %v, want the name %q", user, err, want)
	}
}

func TestARenameReachesTheOtherReplica(t *testing.T) {
	db, fleet := newFakeDatabase(), gorgetest.NewFleet(t)
	a, b := newShop(t, db, fleet.Node()), newShop(t, db, fleet.Node())
	wantName(t, b, "before") // b now has the user in memory

	must(t, a.Rename(t.Context(), "1", "after"))
	fleet.Settle() // in place of a sleep
	wantName(t, b, "after")
}

func TestAUserIsLoadedAgainAfterAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newFakeDatabase()
		shop := newShop(t, db, gorgetest.NewFleet(t).Node())
		wantName(t, shop, "before")

		must(t, db.Rename(t.Context(), "1", "after")) // nobody tells the cache
		time.Sleep(59 * time.Minute)
		wantName(t, shop, "before")
		time.Sleep(time.Minute)
		wantName(t, shop, "after")
	})
}

func TestAReplicaThatIsCutOffForgetsTheOldName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, fleet := newFakeDatabase(), gorgetest.NewFleet(t)
		lonely := fleet.Node()
		a, b := newShop(t, db, fleet.Node()), newShop(t, db, lonely)
		wantName(t, b, "before")

		fleet.Cut(lonely)
		must(t, a.Rename(t.Context(), "1", "after"))
		wantName(t, b, "before")    // it cannot have heard
		time.Sleep(5 * time.Second) // MaxStaleness
		wantName(t, b, "after")
	})
}

func TestARenameDuringAnOutageIsSentLater(t *testing.T) {
	db, fleet := newFakeDatabase(), gorgetest.NewFleet(t)
	a, b := newShop(t, db, fleet.Node()), newShop(t, db, fleet.Node())
	wantName(t, b, "before")

	end := fleet.Outage()
	must(t, a.Rename(t.Context(), "1", "after"))
	if _, err := b.LatestUser(t.Context(), "1"); !errors.Is(err, gorge.ErrUnavailable) {
		t.Fatalf("got %v", err)
	}
	end()
	fleet.Settle()
	wantName(t, b, "after")
}
