package format

import (
	"testing"
	"time"
)

// Nodes of every release must agree on these names.
func TestGoldenNames(t *testing.T) {
	k, odd := NewKeys("app:prod"), NewKeys("a#{b}%*")
	channels := k.Channels(3, 0xbeef)
	for _, name := range [][2]string{
		{k.Entry("user:1"), "app:prod:e#user:1"},
		{k.Tag("team"), "app:prod:t#team"},
		{k.Lock("job"), "app:prod:l#job"},
		{k.Counter("views"), "app:prod:n#views"},
		{k.RateLimit("ip", time.Minute), "app:prod:r#60000:ip"},
		{channels.Shared, "app:prod:c#{app:prod/3}"},
		{k.Channels(0, 0xbeef).Shared, "app:prod:c#{app:prod/0}"},
		{channels.Private, "app:prod:c#{app:prod/3}beef"},
		{k.Unused(channels.Slot), "app:prod:g#{app:prod/3}"},
		{k.WritesUnderWay(channels.Slot), "app:prod:w#{app:prod/3}"},
		{k.Marker("{a}", 0xbeef), "app:prod:m#{a}beef"},
		{k.Clock("{a}"), "app:prod:k#{a}"},
		{k.HeirLock("{a}"), "app:prod:o#{a}heir"},
		{k.Receipts("{a}", Repairs), "app:prod:o#{a}repairs"},
		{k.Receipts("{a}", Witnesses), "app:prod:o#{a}witnesses"},
		{odd.Entry("#{k}"), "a%23%7Bb%7D%25*:e##{k}"},
		{odd.PrefixPattern(`[a]?\`), `a%23%7Bb%7D%25\*:e#\[a\]\?\\*`},
		{odd.ClearPattern(), `a%23%7Bb%7D%25\*:[et]#*`},
	} {
		if name[0] != name[1] {
			t.Errorf("got %q, want %q", name[0], name[1])
		}
	}
}
