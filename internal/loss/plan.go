package loss

import (
	"reflect"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/shape"
)

// A plan says how to compare two values of one type. It leaves out the parts that cannot be lost,
// and is nil if that is all of them.
type plan struct {
	planID
	isTime bool
	// locked is set if the codec may have read the fields under a lock, which the comparison does not hold.
	locked bool
	// equal is the type's own test, if it hides its fields and has one.
	equal func(a, b reflect.Value) bool

	key, elem *plan
	fields    []field
}

type field struct {
	step
	index int
	typ   reflect.Type
	plan  *plan
	// hidden is set if the codec may not read the field. Such a field has no plan until it needs one.
	hidden bool
	// dropped is the reason to give if a hidden field comes back empty.
	dropped Reason
}

type planID struct {
	typ   reflect.Type
	rules Rules
	// whole is set if nothing is left out.
	whole bool
}

func (id planID) part(t reflect.Type) planID { return planID{t, id.rules, id.whole} }

// plans has an entry for each type that the program caches, or holds in an interface that it caches.
var plans sync.Map

func planFor(t reflect.Type, rules Rules, whole bool) *plan {
	id := planID{t, rules, whole}
	if known, ok := plans.Load(id); ok {
		return known.(*plan)
	}
	made := planner{}.plan(id)
	plans.Store(id, made)
	return made
}

// A planner holds the plans that it has made or is making, so that a type can hold itself.
type planner map[planID]*plan

func (p planner) plan(id planID) *plan {
	t := id.typ
	if id.rules.defersTo(t) {
		id.rules = Unknown
	}
	id.whole = id.whole || id.rules.unpredictable(t)
	if !id.whole && !id.rules.canLose(t, make(map[reflect.Type]bool)) {
		return nil
	}
	if known := p[id]; known != nil {
		return known
	}
	made := &plan{planID: id, isTime: t.Kind() == reflect.Struct && t.ConvertibleTo(timeType)}
	p[id] = made
	if made.isTime {
		return made
	}
	made.equal = ownEquality(t)
	switch t.Kind() {
	case reflect.Map:
		made.key = p.plan(planID{t.Key(), id.rules, true})
		made.elem = p.plan(id.part(t.Elem()))
	case reflect.Pointer, reflect.Slice, reflect.Array:
		made.elem = p.plan(id.part(t.Elem()))
	case reflect.Struct:
		//guard:loss-respects-locks skip -> TestFieldsBehindALockAreNotCompared/single
		made.locked = id.rules.mayLock(t)
		made.fields = p.fields(id)
	default:
	}
	return made
}

func (p planner) fields(id planID) (fields []field) {
	for _, f := range shape.DataFields(id.typ) {
		planned := field{step: step{id.typ, f.Name}, index: f.Index[0], typ: f.Type}
		planned.dropped, planned.hidden = id.rules.hides(f)
		if !planned.hidden {
			planned.plan = p.plan(id.part(f.Type))
		}
		if planned.hidden || planned.plan != nil {
			fields = append(fields, planned)
		}
	}
	return fields
}

var (
	timeType    = reflect.TypeFor[time.Time]()
	syncMapType = reflect.TypeFor[sync.Map]()
)
