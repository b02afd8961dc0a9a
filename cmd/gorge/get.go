package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/inspect"
	"github.com/gorgecache/gorge/internal/transport"
)

// maxValueBytes is Redis's limit on a string. It bounds what a compressed value may grow to.
const maxValueBytes = 512 << 20

// An entry is the result of get.
type entry struct {
	Namespace name `json:"namespace"`
	Key       name `json:"key"`
	// State is valid, expired, invalidated or missing.
	State string `json:"state"`
	Valid bool   `json:"valid"`
	*contents
	// Counter and Lock are those of the same name.
	Counter *counter `json:"counter,omitempty"`
	Lock    *lock    `json:"lock,omitempty"`
}

type contents struct {
	// Age is the time since the load, Set or last Touch, in milliseconds. It is nil for an entry that does not tell.
	Age *int64 `json:"age_ms"`
	// TTL is the time left in milliseconds: negative once expired, and nil without an expiry.
	TTL             *int64          `json:"ttl_ms"`
	Tags            []name          `json:"tags"`
	InvalidatedTags []name          `json:"invalidated_tags"`
	Size            int             `json:"size"`
	StoredSize      int             `json:"stored_size"`
	Compressed      bool            `json:"compressed"`
	Schema          string          `json:"schema"`
	Absent          bool            `json:"absent"`
	JSON            json.RawMessage `json:"value,omitempty"`
	Bytes           []byte          `json:"value_base64,omitzero"`
}

func get(ctx context.Context, s *session) error {
	masters, err := s.reach(ctx)
	if err != nil {
		return err
	}
	store, err := s.store()
	if err != nil {
		return err
	}
	key := s.operands[0]
	found, err := inspect.Entry(ctx, store, transport.Urgent, key)
	if errors.Is(err, format.ErrDamaged) {
		return fmt.Errorf("%w: nodes take it for a miss, and 'gorge delete' removes it", err)
	}
	if err != nil {
		return contextError{"cannot read " + name(key).String(), err}
	}
	e := entry{Namespace: name(s.namespace), Key: name(key), State: found.State()}
	if held, err := inspect.Survey(ctx, store, s.operands); err != nil {
		s.out.note("cannot look for a counter or a lock of that name: %s", describe(err))
	} else {
		e.Counter = newCounter(held[0].Counter)
		e.Lock = newLock(held[0].Lock)
	}
	if found.Value != nil {
		if err := e.fill(found); err != nil {
			return fmt.Errorf("cannot decompress %s: %w", e.Key, err)
		}
		return s.out.print(e)
	}

	s.warnIfAlone(ctx, masters)
	if s.json || e.Counter != nil || e.Lock != nil {
		if err := s.out.print(e); err != nil {
			return err
		}
	}
	missing := fmt.Errorf("no entry for %s in %s", e.Key, s.audience())
	if found.Size > 0 {
		missing = fmt.Errorf("%w; a load or a write of it is under way, or was a moment ago", missing)
	}
	return exitError{missing, exitNoValue}
}

func (e *entry) fill(found inspect.Inspection) error {
	value := found.Value
	encoded, err := value.Encoded(maxValueBytes)
	if err != nil {
		return err
	}
	e.contents = &contents{
		Tags: names(value.Tags.Names), InvalidatedTags: names(found.DeadTags),
		Size: len(encoded), StoredSize: found.Size, Compressed: value.Compressed,
		Schema: fmt.Sprintf("%016x", value.Schema), Absent: value.Absent,
	}
	e.TTL = milliseconds(found.Remaining)
	if found.Age != format.NoAge {
		e.Age = milliseconds(found.Age)
	}
	e.Valid = e.State == "valid"
	var compact bytes.Buffer
	switch {
	case value.Absent:
	case utf8.Valid(encoded) && json.Compact(&compact, encoded) == nil:
		e.JSON = compact.Bytes()
	default:
		e.Bytes = append([]byte{}, encoded...)
	}
	return nil
}

func (e entry) String() string {
	text := fmt.Sprintf("key        %s\nstate      %s", e.Key, e.State)
	if e.contents != nil {
		text += "\n" + e.lines()
	}
	if e.Counter != nil {
		text += "\ncounter    " + e.Counter.String()
	}
	if e.Lock != nil {
		text += "\nlock       " + e.Lock.String()
	}
	return text
}

func (c *contents) lines() string {
	size := fmt.Sprintf("%s (%d in Redis)", count(c.Size, "byte"), c.StoredSize)
	if c.Compressed {
		size += ", compressed"
	}
	return fmt.Sprintf("age        %s\ntime left  %s\ntags       %s\nsize       %s\nschema     %s\nvalue      %s",
		c.age(), c.timeLeft(), c.tagList(), size, c.Schema, c.value())
}

func (c *contents) age() string {
	if c.Age == nil {
		return "unknown, since it was stored with no expiry"
	}
	return rounded(*c.Age).String()
}

func (c *contents) timeLeft() string {
	if c.TTL == nil {
		return "no expiry"
	}
	left := rounded(*c.TTL)
	if left <= 0 {
		return fmt.Sprintf("none, since %s ago; it is kept to stand in for a failed load", -left)
	}
	return left.String()
}

func (c *contents) tagList() string {
	if len(c.Tags) == 0 {
		return "(none)"
	}
	list := make([]string, len(c.Tags))
	for i, tag := range c.Tags {
		list[i] = tag.String()
		if slices.Contains(c.InvalidatedTags, tag) {
			list[i] += " (invalidated)"
		}
	}
	return strings.Join(list, ", ")
}

func (c *contents) value() string {
	switch {
	case c.Absent:
		return `(cached as "not found")`
	case c.JSON != nil:
		return escapeJSON(string(c.JSON))
	}
	return "(not JSON) " + strconv.Quote(string(c.Bytes))
}
