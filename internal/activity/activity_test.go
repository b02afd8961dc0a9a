package activity

import (
	"math"
	"strconv"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/invalidation"
)

const keys = invalidation.KindKeys

func expectAbout(t *testing.T, got uint64, want, tolerance float64) {
	t.Helper()
	if math.Abs(float64(got)-want) > tolerance*want {
		t.Fatalf("got %d, want %.0f ± %.0f%%", got, want, 100*tolerance)
	}
}

func TestPeriodicTrafficIsSampledFairly(t *testing.T) {
	const shift, expected = 6, 400
	r := NewRanking()
	r.shift.Store(shift)
	for _, loop := range []uint64{1, 2, 3, 64, 89, 1000, 1024, 6765, 1 << 16} {
		for place := range min(loop, 4) {
			var weights uint64
			for round := range uint64(expected << shift) {
				weights += r.Draw(round*loop + place)
			}
			expectAbout(t, weights, expected<<shift, 0.2)
		}
	}
}

func TestBusyNamesStandOutFromManyOthers(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		const events = 200_000
		r := NewRanking()
		for i := range uint64(events) {
			name := strconv.FormatUint(i, 10)
			switch {
			case i%4 == 0:
				name = "busy"
			case i%4 == 1 && i > events/2:
				name = "late"
			}
			r.Offer(keys, name, i)
			if len(r.current.counts) > maxRanked {
				t.Fatalf("it counts %d names", len(r.current.counts))
			}
		}
		top, _ := r.Top(2)
		expect.Equal(t, top[0].Text+" "+top[1].Text, "busy late")
		expectAbout(t, top[0].Count, events/4, 0.2)
		expectAbout(t, top[1].Count, events/8, 0.3)
	})
}

func TestSampleThinsUnderLoadAndRecovers(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		r := NewRanking()
		for i := range uint64(2_000_000) {
			r.Offer(keys, "burst", i)
		}
		expect.Equal(t, r.shift.Load(), maxShift)
		time.Sleep(2 * period)
		top, _ := r.Top(1)
		expect.Equal(t, len(top), 0)

		for i := range uint64(1000) {
			r.Offer(keys, "steady", i)
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(period)
		top, covered := r.Top(1)
		expect.Equal(t, top[0].Count, 1000)
		expect.Equal(t, covered, period+10*time.Second)
	})
}

func TestRankingKeepsItsOwnShortCopyOfAName(t *testing.T) {
	r := NewRanking()
	buffer := []byte("key")
	for range 3 {
		r.Offer(keys, unsafe.String(&buffer[0], len(buffer)), 0)
	}
	clear(buffer)
	start := strings.Repeat("x", maxNameBytes)
	r.Offer(keys, start+"a", 0)
	r.Offer(keys, start+"b", 0)
	top, _ := r.Top(5)
	expect.Equal(t, len(top), 3)
	expect.Equal(t, top[0].Text, "key")
	expect.Equal(t, top[1].Text, start)
	expect.Equal(t, top[1].IsCut, true)
}

func TestWriteLogIsBoundedAndSaysHowFarItReaches(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		log, began := NewWriteLog(), time.Now()
		write := func(key string) { log.Add(Origin{Cause: OwnWrite}, []invalidation.Change{invalidation.Keys(key)}) }
		write("old")
		for range 2 * namesPerGeneration {
			write("hot")
		}
		writes, since := log.Covering("old", nil)
		expect.Equal(t, len(writes), 1)
		expect.Equal(t, since, began)
		writes, _ = log.Covering("hot", nil)
		expect.Equal(t, len(writes), WritesPerName)

		time.Sleep(time.Minute)
		for i := range 2 * namesPerGeneration {
			write(strconv.Itoa(i))
		}
		writes, since = log.Covering("old", nil)
		expect.Equal(t, len(writes), 0)
		expect.Equal(t, since, began.Add(time.Minute))
		expect.Equal(t, len(log.older.writes)+len(log.newer.writes), namesPerGeneration+2)
	})
}

func TestEveryPrefixOfALongKeyIsFound(t *testing.T) {
	log, key := NewWriteLog(), strings.Repeat("0123456789", 30)
	for i := range len(key) {
		log.Add(Origin{Cause: OwnWrite}, []invalidation.Change{invalidation.Prefixes(key[:i+1], key[:i]+"x")})
	}
	writes, _ := log.Covering(key, nil)
	expect.Equal(t, len(writes), len(key))
}

func TestOnlyWritesAreRanked(t *testing.T) {
	log := NewWriteLog()
	ranking := log.Ranking()
	for _, origin := range []Origin{
		{Cause: OwnWrite}, {Cause: Replay}, {Cause: Repair}, {Cause: MessageGap}, {Cause: Distrust},
		OriginOf(invalidation.Message{Origin: format.Origin(7, format.WholeWrite)}),
		OriginOf(invalidation.Message{Origin: format.Origin(7, format.Repair)}),
	} {
		log.Add(origin, []invalidation.Change{{Kind: invalidation.KindAll}})
	}
	top, _ := ranking.Top(1)
	expect.Equal(t, top[0].Count, 2)
}
