package recipes

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgetest"
)

func newSessions(t *testing.T, fleet *gorgetest.Fleet) *Sessions {
	t.Helper()
	sessions, err := NewSessions(fleet.Node())
	must(t, err)
	return sessions
}

func TestSavingAfterALogOutDoesNotReviveTheSession(t *testing.T) {
	ctx, fleet := t.Context(), gorgetest.NewFleet(t)
	a, b := newSessions(t, fleet), newSessions(t, fleet)
	for _, logOut := range []func(token string) error{
		func(token string) error { return b.LogOut(ctx, token) },
		func(string) error { return b.LogOutEverywhere(ctx, "1") },
	} {
		token, err := a.LogIn(ctx, "1")
		must(t, err)
		_, err = b.SetLanguage(ctx, token, "fr")
		must(t, err)
		if session, err := a.Resume(ctx, token); session != (Session{UserID: "1", Language: "fr"}) {
			t.Fatalf("got %+v, %v", session, err)
		}

		must(t, logOut(token))
		if _, err := a.SetLanguage(ctx, token, "de"); !errors.Is(err, gorge.ErrMiss) {
			t.Fatalf("saving: got %v", err)
		}
		if _, err := a.Resume(ctx, token); !errors.Is(err, gorge.ErrMiss) {
			t.Fatalf("resuming: got %v", err)
		}
	}
}

func TestAStoredKeyIsNoToken(t *testing.T) {
	ctx := t.Context()
	sessions := newSessions(t, gorgetest.NewFleet(t))
	_, err := sessions.LogIn(ctx, "1")
	must(t, err)
	guesses := []string{"", strings.Repeat("x", 1<<20)}
	for key, err := range sessions.cache.Keys(ctx) {
		must(t, err)
		guesses = append(guesses, key)
	}
	if len(guesses) != 3 {
		t.Fatalf("got %d keys, want 1", len(guesses)-2)
	}
	for _, guess := range guesses {
		if _, err := sessions.Resume(ctx, guess); !errors.Is(err, gorge.ErrMiss) {
			t.Fatalf("got %v", err)
		}
	}
}

func TestASessionOutlivesANewField(t *testing.T) {
	type nextSession struct{ UserID, Language, Theme string }
	ctx, fleet := t.Context(), gorgetest.NewFleet(t)
	token, err := newSessions(t, fleet).LogIn(ctx, "1")
	must(t, err)
	next, err := gorge.For[nextSession](fleet.Node(), gorge.WithKeyPrefix("session:"), gorge.WithSchemaVersion("1"))
	must(t, err)
	if session, err := next.Get(ctx, keyOf(token)); session.UserID != "1" {
		t.Fatalf("got %+v, %v", session, err)
	}
}

func TestAResetTokenWorksOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, fleet := t.Context(), gorgetest.NewFleet(t)
		resets, err := NewResets(fleet.Node())
		must(t, err)
		token, err := resets.Issue(ctx, "1")
		must(t, err)
		var redeemed atomic.Int64
		var requests sync.WaitGroup
		for range 4 {
			replica, err := NewResets(fleet.Node())
			must(t, err)
			requests.Go(func() {
				time.Sleep(time.Second) // until all have started
				if userID, _ := replica.Redeem(ctx, token); userID == "1" {
					redeemed.Add(1)
				}
			})
		}
		requests.Wait()
		if redeemed.Load() != 1 {
			t.Fatalf("the token worked %d times", redeemed.Load())
		}
	})
}
