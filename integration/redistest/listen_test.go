package redistest_test

import (
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/integration/redistest"
)

func TestListenLeadsThroughTheLink(t *testing.T) {
	d := redistest.Shared(t, redistest.Single)
	link, key := d.Link(t), redistest.Namespace()
	client := redis.NewClient(&redis.Options{Addr: link.Listen(t, d.Servers()[0]), MaxRetries: -1})
	t.Cleanup(func() { _ = client.Close() })

	writes := link.Count(redistest.Cmd("set", key))
	if err := client.Set(t.Context(), key, "v", 0).Err(); err != nil || writes.Commands() != 1 {
		t.Fatalf("the link carried %d writes: %v", writes.Commands(), err)
	}
	link.Cut()
	if got, err := client.Get(t.Context(), key).Result(); err == nil {
		t.Fatalf("got %q through a link that is cut", got)
	}
	link.Heal()
	if got, err := client.Get(t.Context(), key).Result(); got != "v" {
		t.Fatalf("got %q, %v", got, err)
	}
}
