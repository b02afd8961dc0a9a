package format

import (
	"encoding/binary"
	"hash/fnv"

	"github.com/gorgecache/gorge/internal/format/wire"
)

// A ReceiptList is a key in which nodes note what they have done after Redis lost writes.
type ReceiptList string

const (
	// Repairs has the writes that heirs have repaired.
	Repairs ReceiptList = "repairs"
	// Witnesses has, under WitnessDigest, until when a node has heard every write that was lost.
	Witnesses ReceiptList = "witnesses"
)

// A Digest stands for one message: its origin and its names.
type Digest uint64

// WitnessDigest stands for no message.
const WitnessDigest Digest = 0

// DigestOf is the same in every release.
func DigestOf(origin uint64, names Packed) Digest {
	hash := fnv.New64a()
	_, _ = hash.Write(append(binary.BigEndian.AppendUint64(nil, origin), names...)) // never fails
	return Digest(hash.Sum64())
}

// AppendReceipts adds to a list that the messages with these digests were repaired after a time.
func AppendReceipts(list []byte, after RedisTime, digests ...Digest) []byte {
	for _, digest := range digests {
		list = binary.BigEndian.AppendUint64(list, uint64(digest))
		list = binary.BigEndian.AppendUint64(list, uint64(after))
	}
	return list
}

// ParseReceipts returns the latest time for each digest in a list.
func ParseReceipts(list string) map[Digest]RedisTime {
	const size = 16
	receipts := make(map[Digest]RedisTime)
	r := wire.NewReader(list)
	for range len(list) / size {
		digest, after := Digest(r.Uint(8)), RedisTime(r.Uint(8))
		receipts[digest] = max(receipts[digest], after)
	}
	return receipts
}
