package values

import (
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/gorgecache/gorge/internal/errs"
)

// A reporter tells the user what goes wrong with the values of one type, without ever quoting one.
type reporter struct {
	typ    *Type
	logger *slog.Logger
	// warned holds the warnings that have been logged. The program's types and fields bound their number.
	warned *sync.Map
}

// A warning identifies something that is logged once.
type warning struct {
	message string
	typ     reflect.Type
	field   fieldID
	reason  Reason
}

const (
	lostMessage        = "gorge: the codec does not bring back all of a value (logged once for each field)"
	uncacheableMessage = "gorge: a value cannot be cached (logged once)"
	tooLargeMessage    = "gorge: a value is too large to be cached (logged once)"
	unreadableMessage  = "gorge: an entry cannot be decoded, and reads as a miss (logged once)"
)

func (r *reporter) isNew(message string, about *Loss) bool {
	_, known := r.warned.LoadOrStore(warning{message, r.typ.Type, about.field, about.Reason}, true)
	return !known
}

// lost logs one warning for all of the losses that have not been logged yet.
func (r *reporter) lost(losses []*Loss) {
	losses = slices.DeleteFunc(losses, func(l *Loss) bool { return !r.isNew(lostMessage, l) })
	if len(losses) == 0 {
		return
	}
	remedy := r.remedy(losses) + "; if the field is not meant to be cached, clear it first"
	r.logger.Warn(lostMessage, "type", r.typ.String(), "problem", r.problem(losses), "remedy", remedy)
}

// uncacheable logs that a value failed with cause, and returns the error for the caller. The field to blame may be nil.
func (r *reporter) uncacheable(cause error, field *Loss) error {
	if field == nil {
		if r.isNew(uncacheableMessage, &Loss{}) {
			r.logger.Warn(uncacheableMessage, "type", r.typ.String(), "cause", causeForLog(cause), "remedy", "call Set with such a value to see the codec's error")
		}
		return cause
	}
	losses := []*Loss{field}
	problem, remedy := r.problem(losses), r.remedy(losses)
	if r.isNew(uncacheableMessage, field) {
		r.logger.Warn(uncacheableMessage, "type", r.typ.String(), "problem", problem, "cause", causeForLog(cause), "remedy", remedy)
	}
	return fmt.Errorf("%w (%s; %s)", cause, problem, remedy)
}

func (r *reporter) tooLarge(cause error) {
	if r.isNew(tooLargeMessage, &Loss{}) {
		r.logger.Warn(tooLargeMessage, "type", r.typ.String(), "cause", causeForLog(cause), "remedy", "cache less of it, or raise WithMaxValueBytes")
	}
}

func (r *reporter) unreadable(cause error) {
	if r.isNew(unreadableMessage, &Loss{}) {
		r.logger.Warn(unreadableMessage, "type", r.typ.String(), "cause", causeForLog(cause))
	}
}

func (r *reporter) strictError(losses []*Loss) error {
	return fmt.Errorf("gorge: WithStrictValues: %s; %s", r.problem(losses), r.remedy(losses))
}

func (r *reporter) problem(losses []*Loss) string {
	name := pointee(r.typ.Type).String()
	problems := make([]string, len(losses))
	for i, l := range losses {
		problems[i] = name + l.path + " " + explanations[l.Reason].problem
	}
	return strings.Join(problems, "; ")
}

const useProto = "cache a protobuf message in a view of its own, with WithCodec(gorgeproto.Codec), which keeps all of it"

func (r *reporter) remedy(losses []*Loss) string {
	var remedies []string
	binaryHelps := r.typ.rules != Binary
	for _, l := range losses {
		inMessage := isMessage(r.typ.Type) || l.field.owner != nil && isMessage(l.field.owner)
		if inMessage && l.Reason != TooDeep {
			return useProto
		}
		if remedy := explanations[l.Reason].remedy; !slices.Contains(remedies, remedy) {
			remedies = append(remedies, remedy)
		}
		binaryHelps = binaryHelps && slices.Contains(keptByBinary, l.Reason)
	}
	if binaryHelps {
		return strings.Join(remedies, "; ") + ", or use WithCodec(gorgecodec.Binary)"
	}
	return strings.Join(remedies, "; ") + ", or use WithCodec with a codec that keeps it, or WithMemoryOnly"
}

var keptByBinary = []Reason{changed, ignored, shadowed, retyped, invalidText}

// emptiedError adds the remedy to the reason for which JSON would return a value empty.
func (r *reporter) emptiedError(cause error) error {
	holdsMessage := false
	walkTypes(r.typ, func(t *Type, _ Loss) bool {
		holdsMessage = holdsMessage || isMessage(t.Type)
		return true
	})
	if holdsMessage {
		return fmt.Errorf("gorge: %w; %s", cause, useProto)
	}
	return fmt.Errorf("gorge: %w; give it named, exported fields, or its own MarshalJSON and UnmarshalJSON, or use WithCodec", cause)
}

// causeForLog returns only the type of a codec's error, since its text may quote the value.
func causeForLog(cause error) string {
	if errors.Is(cause, errs.ErrValueTooLarge) {
		return cause.Error()
	}
	for errors.Unwrap(cause) != nil {
		cause = errors.Unwrap(cause)
	}
	return fmt.Sprintf("%T", cause)
}
