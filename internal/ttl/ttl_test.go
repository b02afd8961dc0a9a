package ttl

import (
	"testing"
	"time"
)

func TestMillisRoundsUpAndNeverToForever(t *testing.T) {
	for d, want := range map[time.Duration]int64{1: 1, time.Millisecond: 1, time.Millisecond + 1: 2, 0: 1, -time.Hour: 1, Forever: 0} {
		if got := Millis(d); got != want {
			t.Errorf("Millis(%v) = %d, want %d", d, got, want)
		}
	}
}
