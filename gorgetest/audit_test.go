package gorgetest_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgetest"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
)

// failures keeps what an audit would fail its test with.
type failures struct {
	testing.TB
	all []string
}

func (f *failures) Errorf(format string, args ...any) {
	f.all = append(f.all, fmt.Sprintf(format, args...))
}

type offer struct {
	Price, LoadedAt int64
	Until           time.Time
}

type catalogue struct {
	*gorge.Cache[offer]
	t     *testing.T
	price *int64
}

func newCatalogue(t *testing.T, node *gorge.Node, price *int64) catalogue {
	offers, err := gorge.For[offer](node, gorge.WithKeyPrefix("offer:"), gorge.WithAudit(0.001))
	expect.NoError(t, err)
	return catalogue{offers, t, price}
}

func (c catalogue) shows(want int64) {
	c.t.Helper()
	got, err := c.Fetch(c.t.Context(), "42", time.Hour, func(context.Context) (offer, error) {
		return offer{Price: *c.price, LoadedAt: time.Now().Unix(), Until: time.Now().Add(time.Hour)}, nil
	})
	expect.NoError(c.t, err)
	expect.Equal(c.t, got.Price, want)
}

func TestAuditFailsATestThatForgetsAnInvalidation(t *testing.T) {
	for name, start := range map[string]func(*testing.T, gorge.Option) *gorge.Node{
		"in a fleet": func(t *testing.T, audit gorge.Option) *gorge.Node { return gorgetest.NewFleet(t, audit).Node() },
		"without Redis": func(t *testing.T, audit gorge.Option) *gorge.Node {
			node, err := gorge.NewNode(nil, audit)
			expect.NoError(t, err)
			t.Cleanup(func() { expect.NoError(t, node.Close()) })
			return node
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				failed, price := &failures{TB: t}, int64(10)
				c := newCatalogue(t, start(t, gorgetest.Audit(failed)), &price)
				c.shows(10)
				time.Sleep(time.Minute)
				c.shows(10)
				price = 11
				expect.NoError(t, c.Delete(t.Context(), "42"))
				c.shows(11)
				c.shows(11)
				expect.Equal(t, len(failed.all), 0)

				price = 12
				c.shows(11)
				expect.Equal(t, len(failed.all), 1)
				if text := failed.all[0]; !strings.Contains(text, `"offer:42"`) || !strings.Contains(text, "offer.Price") {
					t.Errorf("the failure does not name the key and the field: %s", text)
				}
			})
		})
	}
}

func TestAuditAcceptsAWriteThatWaitsForReplay(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet, price := gorgetest.NewFleet(t, gorgetest.Audit(t)), int64(10)
		a, b := newCatalogue(t, fleet.Node(), &price), newCatalogue(t, fleet.Node(), &price)
		b.shows(10)
		heal := fleet.Cut(a.Node)
		price = 11
		expect.Error(t, a.Delete(t.Context(), "42"), gorge.ErrUnavailable)
		b.shows(10)
		heal()
		fleet.Settle()
		b.shows(11)
	})
}
