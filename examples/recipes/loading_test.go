package recipes

import (
	"context"
	"strconv"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/gorgetest"
	"github.com/gorgecache/gorge/internal/expect"
)

// A slowDatabase calls afterRead between reading a batch and returning it.
type slowDatabase struct {
	*fakeDatabase
	afterRead func()
}

func (db slowDatabase) Users(ctx context.Context, ids []string) (map[string]User, error) {
	defer db.afterRead()
	return db.fakeDatabase.Users(ctx, ids)
}

func TestWarmingDoesNotUndoAPeersWrite(t *testing.T) {
	ctx, db, fleet := t.Context(), newFakeDatabase(), gorgetest.NewFleet(t)
	peer := newShop(t, db, fleet.Node())
	batches := 0
	var renameErr error
	starting := newShop(t, slowDatabase{db, func() {
		if batches++; batches == 1 {
			renameErr = peer.Rename(ctx, "1", "after")
		}
	}}, fleet.Node())
	ids := make([]string, 501)
	for i := range ids {
		ids[i] = strconv.Itoa(i)
	}
	must(t, starting.Warm(ctx, ids))
	must(t, renameErr)
	expect.Equal(t, batches, 2)

	fleet.Settle()
	wantName(t, peer, "after")
	wantName(t, starting, "after")
	warmed, err := peer.users.Get(ctx, "2")
	must(t, err)
	expect.Equal(t, warmed.Name, "other")
}

func TestATemplateIsCompiledOnceUntilItsTenantChanges(t *testing.T) {
	ctx, fleet := t.Context(), gorgetest.NewFleet(t)
	text, reads := "Hello, {{.}}", 0
	templates, err := NewTemplates(fleet.Node(), func(context.Context, string) (string, error) {
		reads++
		return text, nil
	})
	must(t, err)
	renders := func(want string) {
		t.Helper()
		compiled, err := templates.Of(ctx, "acme")
		must(t, err)
		var page strings.Builder
		must(t, compiled.Execute(&page, "<b>"))
		expect.Equal(t, page.String(), want)
	}
	renders("Hello, &lt;b&gt;")
	text = "Bye"
	renders("Hello, &lt;b&gt;")
	must(t, fleet.Node().InvalidateTags(ctx, "tenant:acme"))
	fleet.Settle()
	renders("Bye")
	expect.Equal(t, reads, 2)
}

func TestKeyOfKeepsInputsApart(t *testing.T) {
	long := strings.Repeat("x", 1<<20)
	inputs := [][]string{{}, {""}, {"", ""}, {"ab", "c"}, {"a", "bc"}, {"abc"}, {"1:a"}, {"a"}, {long}, {long + "y"}}
	keys := make(map[string]bool)
	for _, parts := range inputs {
		expect.Equal(t, len(KeyOf(parts...)), 64)
		keys[KeyOf(parts...)] = true
	}
	expect.Equal(t, len(keys), len(inputs))
}
