package gorgesql

import (
	"cmp"
	"log/slog"
	"slices"
)

// prefixesPerWrite is where a write stops taking further rows with new prefixes.
// Each costs a scan of Redis, and a write that fails has to begin again.
const prefixesPerWrite = 16

// A write is some whole rows that are applied together, and their targets without duplicates.
type write struct {
	rows    []row
	targets targetSet
}

func (w *write) add(r row, targets []target) {
	w.rows = append(w.rows, r)
	w.targets.add(targets...)
}

func (w *write) hasRoomFor(targets []target) bool {
	isNewPrefix := func(t target) bool { return isPrefix(t) && !w.targets.seen[t] }
	return w.targets.prefixes < prefixesPerWrite || !slices.ContainsFunc(targets, isNewPrefix)
}

// merge makes rows into few writes, and logs the rows that are malformed.
// Rows without a prefix come first, so that they wait for no scan.
func merge(rows []row, log *slog.Logger) (writes []*write, malformed []row) {
	withoutPrefixes := &write{}
	withPrefixes := &write{}
	writes = []*write{withoutPrefixes, withPrefixes}
	var firstErr error
	for _, r := range rows {
		targets, err := decodeRow(r)
		switch {
		case err != nil:
			malformed = append(malformed, r)
			firstErr = cmp.Or(firstErr, err)
		case !slices.ContainsFunc(targets, isPrefix):
			withoutPrefixes.add(r, targets)
		default:
			if !withPrefixes.hasRoomFor(targets) {
				withPrefixes = &write{}
				writes = append(writes, withPrefixes)
			}
			withPrefixes.add(r, targets)
		}
	}
	if len(malformed) > 0 {
		log.Error("gorge: malformed rows in gorge_outbox invalidate nothing", "rows", len(malformed), "first_id", malformed[0].id, "cause", firstErr)
	}
	return slices.DeleteFunc(writes, func(w *write) bool { return len(w.rows) == 0 }), malformed
}

func isPrefix(t target) bool { return t.kind == kindPrefix }
