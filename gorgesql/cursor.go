package gorgesql

import (
	"context"
	"maps"
	"math"
	"slices"
	"time"
)

const (
	// slowScan is the time from which a scan from the table's start is not worth making at every poll.
	slowScan = 5 * time.Millisecond
	// After a slow scan, the next one waits restFactor times as long as it took, but at most maxRest.
	restFactor = 500
	maxRest    = 30 * time.Second
)

// A cursor chooses where a poll begins.
//
// That is normally the table's start. But while a snapshot is open, as for a backup, the database keeps the rows that
// were removed, and a scan has to pass them all. Polls then begin at the floor: an ID up to which the table has no row.
// A scan from the start is still made now and then, for rows that nothing foretells, such as a malformed one that was mended.
type cursor struct {
	table table

	// lastScan is how long the last scan from the start took, and nextScan is when another is due.
	lastScan time.Duration
	nextScan time.Time

	floor int64
	// writers has the open transactions, whose rows may yet appear below the floor, each with the floor from before it began.
	writers map[string]int64
	// taken is an ID that had been given out by the end of the last poll, and counter is that poll's horizon.counter.
	taken, counter int64
}

// firstPage returns the oldest rows that are due.
func (c *cursor) firstPage(ctx context.Context) (page, error) {
	if !time.Now().Before(c.nextScan) {
		return c.scanFromStart(ctx)
	}
	hasRows, err := c.moveFloor(ctx)
	if err != nil {
		return c.scanFromStart(ctx) // which needs no privilege on the database's catalogs
	}
	if !hasRows {
		return page{}, nil
	}
	return c.table.page(ctx, dueRows, c.floor, math.MaxInt64)
}

func (c *cursor) scanFromStart(ctx context.Context) (page, error) {
	began := time.Now()
	p, err := c.table.page(ctx, dueRows, 0, math.MaxInt64)
	if err != nil {
		return page{}, err
	}
	took := time.Since(began)
	// One slow scan may only have waited for a connection, so it takes two in a row.
	if cost := min(took, c.lastScan); cost >= slowScan && c.table.keepsRemovedRows() {
		c.nextScan = time.Now().Add(min(restFactor*cost, maxRest))
	}
	c.lastScan = took
	if len(p.ids) > 0 && p.ids[0] <= c.floor {
		c.startOver(p.ids[0] - 1)
	}
	return p, nil
}

// startOver is for when the IDs may have been set back, as by a TRUNCATE or a failover.
func (c *cursor) startOver(floor int64) {
	c.floor = floor
	c.taken = floor
}

// moveFloor raises the floor past the rows that are gone, or lowers it for a late commit. It reports whether rows lie above it.
func (c *cursor) moveFloor(ctx context.Context) (hasRows bool, err error) {
	h, err := c.table.horizon(ctx)
	if err != nil {
		return false, err
	}
	if 0 < h.counter && h.counter < c.counter {
		c.startOver(0)
	}
	c.counter = h.counter
	c.follow(h.writers)

	oldest, err := c.table.oldestID(ctx, c.floor)
	if err != nil {
		return false, err
	}
	// The floor goes no higher than an ID from before the horizon was read. Otherwise a transaction
	// could begin just after that, take a lower ID, and commit later, without ever being among the writers.
	//guard:outbox-floor-trails replace with max(c.taken, h.counter) -> TestFloorWaitsAPollForAnIDThatWasJustTaken
	c.floor = c.taken
	c.taken = max(c.taken, h.counter)
	if oldest == 0 {
		return false, nil
	}
	c.floor = min(c.floor, oldest-1)
	newest, err := c.table.newestID(ctx)
	c.taken = max(c.taken, newest)
	return true, err
}

// follow notes the writers that are new, and lowers the floor for those that have ended.
func (c *cursor) follow(open []string) {
	for _, writer := range open {
		if _, known := c.writers[writer]; !known {
			c.writers[writer] = c.floor
		}
	}
	maps.DeleteFunc(c.writers, func(writer string, floorBefore int64) bool {
		if slices.Contains(open, writer) {
			return false
		}
		// A transaction takes the ID 7 and stays open. Rows 8 to 1,000 come and go, and the floor passes them. Then it commits.
		//guard:outbox-floor-falls skip -> TestCheapPollFindsARowThatCommitsLate
		c.floor = min(c.floor, floorBefore)
		return true
	})
}
