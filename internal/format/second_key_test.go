package format_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/format"
)

// Nodes of one build find each other's values only if they agree on these bytes.
func TestGoldenSecondKey(t *testing.T) {
	key := format.SecondKey("user:1", 0xabc, format.Header(format.Placeholder("lineage!", "")))
	expect.Equal(t, key, "user:1\x00shape:0000000000000abc6c696e6561676521000000000000")
	expect.Equal(t, format.IsSecondKey(key), true)
	expect.Equal(t, format.IsSecondKey("user:1\x00shape:"), false)
}

func TestGoldenTimeOfTouch(t *testing.T) {
	const holderAt, leaseEndAt = 31, 39
	value := format.Value{TTL: time.Minute}
	entry := value.EncodeEntry(format.Header(format.Placeholder("lineage!", "")), time.UnixMilli(0))
	ageAt10s := func() time.Duration {
		parsed, err := format.ParseEntry(string(entry), time.UnixMilli(10_000))
		expect.NoError(t, err)
		return parsed.Age
	}
	expect.Equal(t, ageAt10s(), 10*time.Second)
	copy(entry[leaseEndAt:], "\x00\x00\x00\x00\x0b\xb8") // 3,000 ms
	expect.Equal(t, ageAt10s(), 7*time.Second)
	copy(entry[holderAt:], "a holder") // which makes that the end of its lease
	expect.Equal(t, ageAt10s(), 10*time.Second)
}
