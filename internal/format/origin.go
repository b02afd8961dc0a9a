package format

import "strconv"

// A NodeID is the random number by which a node is known.
type NodeID uint64

// nodeBits of a message's origin are its sender's NodeID. The 16 above them are its Role.
const nodeBits = 48

// NewNodeID makes one from a random number.
func NewNodeID(random uint64) NodeID { return NodeID(random % (1 << nodeBits)) }

func (id NodeID) hex() string { return strconv.FormatUint(uint64(id), 16) }

// A Role tells a listener what to remember of a message. The values are part of the message format.
type Role uint16

const (
	// Notice is a message that nobody repeats: that of an Add, or of a write that is yet to be confirmed.
	Notice Role = 0
	// WholeWrite has all the names of a write.
	WholeWrite Role = 0x6701
	// PartOfWrite has some of them.
	PartOfWrite Role = 0x6702
	// Repair has names that were removed again after Redis had lost their write.
	Repair Role = 0x6703
	// Farewell comes from a node that is closing, and has no names.
	Farewell Role = 0x6704
)

// Origin returns the origin of a message.
func Origin(sender NodeID, role Role) uint64 { return uint64(role)<<nodeBits | uint64(sender) }

// ParseOrigin undoes Origin. Older releases fill all 64 bits at random, so their messages read as Notices.
func ParseOrigin(origin uint64) (NodeID, Role) {
	role := Role(origin >> nodeBits)
	if role < WholeWrite || role > Farewell {
		return NodeID(origin), Notice
	}
	return NewNodeID(origin), role
}
