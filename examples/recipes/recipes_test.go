package recipes

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alicebob/miniredis/v2"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgetest"
)

type fakeDatabase struct {
	mu    sync.Mutex
	users map[string]User
}

func newFakeDatabase() *fakeDatabase {
	return &fakeDatabase{users: map[string]User{"1": {"before", "core"}, "2": {"other", "sales"}}}
}

func (db *fakeDatabase) User(ctx context.Context, id string) (User, error) {
	users, _ := db.Users(ctx, []string{id})
	if user, found := users[id]; found {
		return user, nil
	}
	return User{}, ErrNoSuchUser
}

func (db *fakeDatabase) Users(_ context.Context, ids []string) (map[string]User, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	users := make(map[string]User)
	for _, id := range ids {
		if user, found := db.users[id]; found {
			users[id] = user
		}
	}
	return users, nil
}

func (db *fakeDatabase) Rename(_ context.Context, id, name string) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.users[id] = User{name, db.users[id].Team}
	return nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestOpenConnectsToRedis(t *testing.T) {
	server := miniredis.RunT(t)
	shop, err := Open(newFakeDatabase(), server.Addr())
	must(t, err)
	_, err = shop.User(t.Context(), "1")
	must(t, errors.Join(err, shop.Close()))
	if !server.Exists("shop:e#user:1") {
		t.Fatalf("Redis holds %q", server.Keys())
	}
}

func TestEachUserOfABatchHasItsOwnTeam(t *testing.T) {
	ctx, db := t.Context(), newFakeDatabase()
	shop := newShop(t, db, gorgetest.NewFleet(t).Node())
	_, err := shop.Users(ctx, []string{"1", "2", "3"})
	must(t, err)
	must(t, errors.Join(db.Rename(ctx, "1", "after"), db.Rename(ctx, "2", "unseen"), shop.node.InvalidateTags(ctx, "team:core")))
	if users, err := shop.Users(ctx, []string{"1", "2", "3"}); len(users) != 2 || users["1"].Name != "after" || users["2"].Name != "other" {
		t.Fatalf("got %+v, %v", users, err)
	}
	if _, err := shop.LatestUser(ctx, "4"); !errors.Is(err, gorge.ErrNotFound) {
		t.Fatalf("got %v", err)
	}
}

func TestASessionLastsWhileItIsUsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		sessions, err := NewSessions(gorgetest.NewFleet(t).Node())
		must(t, err)
		token, err := sessions.LogIn(ctx, "1")
		must(t, err)
		for range 3 {
			time.Sleep(idleTimeout - time.Minute)
			if session, err := sessions.Resume(ctx, token); session.UserID != "1" {
				t.Fatalf("got %+v, %v", session, err)
			}
		}
		must(t, sessions.LogOutEverywhere(ctx, "1"))
		if _, err := sessions.Resume(ctx, token); !errors.Is(err, gorge.ErrMiss) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestAPageGoesWithItsPart(t *testing.T) {
	ctx, db := t.Context(), newFakeDatabase()
	shop := newShop(t, db, gorgetest.NewFleet(t).Node())
	pages, err := Pages(shop.node)
	must(t, err)
	want := func(text string) {
		t.Helper()
		if page, err := Greeting(ctx, pages, shop, "1"); page != text {
			t.Fatalf("got %q, %v", page, err)
		}
	}
	want("Hello, before of core")
	must(t, db.Rename(ctx, "1", "after"))
	want("Hello, before of core")
	must(t, shop.node.InvalidateTags(ctx, "team:core"))
	want("Hello, after of core")
	must(t, shop.Rename(ctx, "1", "again"))
	want("Hello, again of core")
}

func TestAReadInATransactionIsNotCached(t *testing.T) {
	ctx, tx := t.Context(), newFakeDatabase()
	shop := newShop(t, newFakeDatabase(), gorgetest.NewFleet(t).Node())
	must(t, tx.Rename(ctx, "1", "uncommitted"))
	inside, err := UserIn(ctx, shop.users, tx, "1")
	must(t, err)
	if outside, err := shop.User(ctx, "1"); inside.Name != "uncommitted" || outside.Name != "before" {
		t.Fatalf("got %+v inside, and %+v, %v outside", inside, outside, err)
	}
}

func TestAnExpiredPriceIsServedWhenTheSourceFails(t *testing.T) {
	node, err := gorge.NewNode(nil)
	must(t, err)
	defer func() { must(t, node.Close()) }()
	prices, err := Prices(node)
	must(t, err)
	must(t, prices.Set(t.Context(), "42", 250, time.Nanosecond))
	got, err := prices.FetchResult(t.Context(), "42", time.Hour, func(context.Context) (int, error) { return 0, errors.New("down") })
	if got.Value != 250 || !got.Stale {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestAQueryIsCachedUntilItsTagIsInvalidated(t *testing.T) {
	lists, err := gorge.For[[]string](gorgetest.NewFleet(t).Node(), gorge.WithKeyPrefix("best:"))
	must(t, err)
	shows := func(inDatabase, want string) {
		t.Helper()
		query := func(context.Context, string) ([]string, error) { return []string{inDatabase}, nil }
		if got, err := BestSellers(t.Context(), lists, "north", query); err != nil || got[0] != want {
			t.Fatalf("got %q, %v, want %q", got, err, want)
		}
	}
	shows("tea", "tea")
	shows("coffee", "tea")
	must(t, lists.InvalidateTags(t.Context(), "catalog"))
	shows("coffee", "coffee")
}
