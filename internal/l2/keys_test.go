package l2

import (
	"testing"
	"time"
)

// Nodes of every release must agree on these names.
func TestGoldenNames(t *testing.T) {
	l, odd := newLayout("app:prod"), newLayout("a#{b}%*")
	single, cluster := l.address(3, false, 0xbeef), l.address(0, true, 0xbeef)
	for _, name := range [][2]string{
		{l.entries + "user:1", "app:prod:e#user:1"},
		{l.tags + "team", "app:prod:t#team"},
		{l.locks + "job", "app:prod:l#job"},
		{l.counters + "views", "app:prod:n#views"},
		{l.rateLimit("ip", time.Minute), "app:prod:r#60000:ip"},
		{single.publish + " " + single.shared, "PUBLISH app:prod:c#{app:prod/3}"},
		{cluster.publish + " " + cluster.shared, "SPUBLISH app:prod:c#{app:prod/0}"},
		{single.private, "app:prod:c#{app:prod/3}beef"},
		{single.guard, "app:prod:g#{app:prod/3}"},
		{l.marker("{a}", 0xbeef), "app:prod:m#{a}beef"},
		{l.clocks + "{a}", "app:prod:k#{a}"},
		{l.estates + "{a}" + string(Repairs), "app:prod:o#{a}repairs"},
		{l.estates + "{a}" + string(Witnesses), "app:prod:o#{a}witnesses"},
		{odd.entries + "#{k}", "a%23%7Bb%7D%25*:e##{k}"},
		{odd.prefixPattern(`[a]?\`), `a%23%7Bb%7D%25\*:e#\[a\]\?\\*`},
		{odd.clearPattern(), `a%23%7Bb%7D%25\*:[et]#*`},
	} {
		if name[0] != name[1] {
			t.Errorf("got %q, want %q", name[0], name[1])
		}
	}
}
