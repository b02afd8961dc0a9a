package read_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestEachNameIsCountedByItself(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		node := s.Node(gorge.WithStaleIfError(time.Minute))
		prices, users := node.View(gorge.WithName("prices"), gorge.WithKeyPrefix("p:")), node.View(gorge.WithKeyPrefix("user:"))
		morePrices := node.View(gorge.WithName("prices"), gorge.WithKeyPrefix("q:"))

		prices.FetchWith("k", func(context.Context) (string, error) {
			time.Sleep(brief)
			return "v", nil
		}).Returns("v")
		prices.Hits("k", "v", gorge.SourceL1)
		morePrices.Set("k", "v").Succeeds()
		morePrices.Hits("k", "v", gorge.SourceL2)
		users.SetFor(brief, "k", "v").Succeeds()
		s.Pass(brief)
		users.FetchWith("k", script.Failing(script.ErrSource)).ReturnsStale("v")

		want := []gorge.ViewStats{
			{Name: "prices", L1Hits: 1, L2Hits: 1, Misses: 1, Loads: 1, LoadTime: brief},
			{Name: "string"},
			{Name: "user:", Misses: 1, Loads: 1, LoadErrors: 1, StaleServes: 1},
		}
		if got := users.Cache.ViewStats(); !slices.Equal(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
		expect.Equal(t, users.Cache.Stats().L1Hits, 1)
	})
}

func TestTheNumberOfNamesIsBounded(t *testing.T) {
	first := script.Local[string](t, gorge.WithName("first\xff"))
	for i := range 1000 {
		expect.Equal(t, cached(t, view(t, first.Node, gorge.WithKeyPrefix(fmt.Sprint("tenant", i, ":"))), "k"), "")
	}
	all := first.ViewStats()
	expect.Equal(t, len(all), 101)
	expect.Equal(t, all[0], gorge.ViewStats{Name: "(other)", Misses: 901})
	expect.Equal(t, all[1], gorge.ViewStats{Name: "first\uFFFD"})
}
