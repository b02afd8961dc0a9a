package write

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gorgecache/gorge/internal/format"
)

var errSlotsMoved = errors.New("slots were migrating, or changed masters, during the scan")

// A clusterNode is what a Cluster's server says of itself in CLUSTER NODES.
type clusterNode struct {
	flags, epoch string
	// slots has numbers and ranges, such as "0-5460". A migration shows as "[slot->-id]".
	slots []string
}

func parseClusterNode(nodes string) (clusterNode, error) {
	const flags, epoch, firstSlot = 2, 6, 8 // the fields of a line
	for line := range strings.Lines(nodes) {
		fields := strings.Fields(line)
		if len(fields) >= firstSlot && strings.Contains(fields[flags], "myself") {
			return clusterNode{fields[flags], fields[epoch], fields[firstSlot:]}, nil
		}
	}
	return clusterNode{}, errors.New("CLUSTER NODES does not list the server itself")
}

func (n clusterNode) equals(other clusterNode) bool {
	return n.flags == other.flags && n.epoch == other.epoch && slices.Equal(n.slots, other.slots)
}

func coverAllSlots(scans []*masterScan) error {
	var covered [format.Slots]bool
	for _, sc := range scans {
		for _, span := range sc.node.slots {
			from, to, isRange := strings.Cut(span, "-")
			if !isRange {
				to = from
			}
			first, err1 := strconv.ParseUint(from, 10, 14)
			last, err2 := strconv.ParseUint(to, 10, 14)
			if err1 != nil || err2 != nil {
				//guard:scan-no-migration skip -> TestKeyThatMovesBehindTheScanIsNotMissed
				return errSlotsMoved
			}
			for slot := first; slot <= last; slot++ {
				covered[slot] = true
			}
		}
	}
	slot := slices.Index(covered[:], false)
	if slot >= 0 {
		return fmt.Errorf("no master that was scanned holds slot %d", slot)
	}
	return nil
}
