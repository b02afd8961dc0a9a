package peers_test

import (
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/memredis"
	"github.com/gorgecache/gorge/internal/script"
)

func TestDamagedMessageEmptiesL1(t *testing.T) {
	const origin = "\x00\x00\x00\x00\x00\x00\x00\x01"
	damaged := []string{
		"", "text", "\x01",
		"\x02\x01" + origin + "\x01\x01x",                            // a later version
		"\x01\x63" + origin + "\x01\x01x",                            // an unknown kind
		"\x01\x01" + origin + "\x01\x09x",                            // a name that is cut short
		"\x01\x01" + origin + "\xff\xff\xff\xff\xff\xff\xff\xff\x7f", // far more names than bytes
	}
	script.Run(t, func(s *script.Script) {
		t, a := s.T(), s.PatientNode()
		a.Loads("k", "v")
		for _, message := range damaged {
			a.Hits("k", "v", gorge.SourceL1)
			expect.NoError(t, s.Redis().Publish(t.Context(), script.Channel, message).Err())
			a.Sync().Succeeds()
			a.Hits("k", "v", gorge.SourceL2)
		}
		a.Logged("level=WARN", 1)
		expect.Equal(t, a.Cache.Stats().L1DropsOnBadMessage, uint64(len(damaged)))
		expect.Equal(t, a.Cache.Stats().Resubscriptions, 0)
	})
}

func TestAStrayMessageOnANodesOwnChannelIsNoEcho(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		t, a := s.T(), s.PatientNode()
		a.Loads("k", "v")
		var channel string
		beat := a.Hold(script.Request("a beat", func(c memredis.Command) bool {
			for _, arg := range c {
				if strings.HasPrefix(arg, script.Channel) {
					channel = arg
				}
			}
			return channel != ""
		}))
		syncing := a.Sync()
		beat.IsHolding()
		for _, stray := range []string{"", "text", "-1", "999999"} {
			listeners, err := s.Redis().Publish(t.Context(), channel, stray).Result()
			expect.NoError(t, err)
			expect.Equal(t, listeners, 1)
		}
		s.Pass(time.Millisecond)
		syncing.IsWaiting()
		beat.Release()
		syncing.Succeeds()
		a.Hits("k", "v", gorge.SourceL1)
	})
}
