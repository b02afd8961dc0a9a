package write

import (
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
)

// messagesFor returns the messages that tell of a change to outcomes.
func (a *attempt) messagesFor(outcomes []ledger.Outcome) [][]byte {
	var notices, repairs, written []format.Name
	for _, o := range outcomes {
		switch {
		case a.mode == bestEffort || o.Kind == format.UndecidedAdd:
			notices = append(notices, o.Name)
		case o.IsRepair:
			repairs = append(repairs, o.Name)
		default:
			written = append(written, o.Name)
		}
	}
	messages := a.messages(format.WholeWrite, written)
	if len(messages) > 1 || len(written) < len(a.outcomes) {
		messages = a.messages(format.PartOfWrite, written)
	}
	messages = append(messages, a.messages(format.Repair, repairs)...)
	return append(messages, a.messages(format.Notice, notices)...)
}

func (w *Writer) messages(role format.Role, names []format.Name) (messages [][]byte) {
	for piece := range format.Pieces(names) {
		for _, change := range format.Changes(piece) {
			messages = append(messages, w.cfg.Store.Message(role, change))
		}
	}
	return messages
}

func (w *Writer) publishOps(messages [][]byte, durable bool) (ops []*transport.Op) {
	for _, message := range messages {
		ops = append(ops, w.cfg.Store.PublishOp(message, durable))
	}
	return ops
}
