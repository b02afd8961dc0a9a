package gorge

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/internal/ttl"
)

type viewSettings struct {
	read.Settings
	defaultTTL    time.Duration
	codec         Codec // nil for JSON
	compressFrom  int   // -1 for never
	schemaVersion string
	strictValues  bool
	maxValueBytes int
	// isCopyOnReadInherited is set if CopyOnRead is the node's default, and was not asked for by this view.
	isCopyOnReadInherited bool
}

func defaultViewSettings() viewSettings {
	return viewSettings{
		Settings: read.Settings{
			L1TTL:         5 * time.Minute,
			NegativeTTL:   time.Minute,
			RefreshWindow: time.Minute,
			LoadTimeout:   30 * time.Second,
		},
		defaultTTL:    5 * time.Minute,
		compressFrom:  -1,
		maxValueBytes: 5 << 20,
	}
}

// fitTo fills in what a view takes from its node, and refuses settings that the node cannot honour.
func (s *viewSettings) fitTo(node *nodeSettings) error {
	s.MaxStaleness = cmp.Or(s.MaxStaleness, node.maxStaleness)
	switch {
	case s.MaxStaleness < node.maxStaleness:
		return fmt.Errorf("gorge: WithMaxStaleness: a view's bound, %v, must not be shorter than its node's, %v", s.MaxStaleness, node.maxStaleness)
	case len(s.KeyPrefix) >= node.maxKeyBytes:
		return fmt.Errorf("%w: WithKeyPrefix leaves no room for a key: it has %d bytes, and the limit is %d", ErrKeyTooLong, len(s.KeyPrefix), node.maxKeyBytes)
	case s.MemoryOnly && s.CopyOnRead && !s.isCopyOnReadInherited:
		return errors.New("gorge: WithCopyOnRead needs values to be encoded, and under WithMemoryOnly they never are")
	}
	s.checkUnits(node.units)
	s.L1Disabled = s.L1Disabled || node.l1Disabled
	s.AuditPatience = s.MaxStaleness
	s.HasSchemaVersion = s.schemaVersion != ""
	s.UsesRedis = node.hasRedis && !s.MemoryOnly
	if !node.hasRedis {
		s.MaxStaleness = ttl.Forever // there is no message to miss
	}
	if s.MemoryOnly {
		s.codec = nil
		s.strictValues = false
		s.CopyOnRead = false
	}
	return nil
}

// WithKeyPrefix puts prefix before every key of the view, and hides it from the view's loaders and
// results. Give each view its own, such as "user:", so that two types never meet under one key.
//
// The view's Delete, DeletePrefix and Clear keep inside it. The methods of the [Node] itself take
// whole keys: see [Cache.Key]. Tags, locks and counters stay shared. It is a view option that holds for
// one view alone, also when it is given to [New], and [NewNode] refuses it.
func WithKeyPrefix(prefix string) Option {
	prefix = strings.Clone(prefix)
	return option("WithKeyPrefix", nil, func(s *settings) { s.view.KeyPrefix = prefix })
}

// WithName names the view in [Node.ViewStats], metrics and logs. Views with one name are counted together. The default is the
// key prefix, or else the type. It is a view option that holds for one view alone, also when it is given to [New], and [NewNode] refuses it.
func WithName(name string) Option {
	name = strings.Clone(name)
	return option("WithName", require(name != "", "must not be empty"), func(s *settings) { s.view.Name = name })
}

// label makes a view's name fit for metrics, which refuse text that is not UTF-8.
func label(name string) string { return strings.ToValidUTF8(name, "\uFFFD") }

// WithL1Disabled sends every read to Redis. With a nil client too, every Fetch calls its loader.
// Given to [For] it holds for that view, and otherwise for the whole node. A view cannot turn on an L1 that its node lacks.
func WithL1Disabled(disabled bool) Option {
	return option("WithL1Disabled", nil, func(s *settings) {
		s.node.l1Disabled = disabled
		s.view.L1Disabled = disabled
	})
}

// WithMemoryOnly keeps the view's values in L1 as they are. They are never encoded or sent to Redis, so any type will do, such as
// a compiled template. Each node loads its own, and keeps it for [WithL1TTL] at most. A write on any node still evicts it.
//
// Set keeps its value on this node, and evicts the others'. Add, Take and Update are refused, and so is [WithCopyOnRead].
// Inside another loader, on a node with Redis, Fetch loads anew and Get misses, since a copy in L1 may be about to be evicted.
//
// It is a view option that holds for one view alone, also when it is given to [New], and [NewNode] refuses it.
func WithMemoryOnly(enabled bool) Option {
	return option("WithMemoryOnly", nil, func(s *settings) { s.view.MemoryOnly = enabled })
}

// WithInheritedTags gives an entry the tags of every entry that its loader read from this node, so that
// a page is invalidated with any of its parts. Give it also to the views of parts that are built from
// other parts: one that is already cached passes on only the tags that it has. A part whose load fails
// passes on those that its Fetch names. Where tags are missed, a warning is logged. It is a view option.
func WithInheritedTags(enabled bool) Option {
	return option("WithInheritedTags", nil, func(s *settings) { s.view.InheritedTags = enabled })
}

// WithMaxConcurrentLoads lets n loaders of the view run at once on this node. The others wait in order,
// for up to the load timeout, and one whose callers have all left never starts. A load that one of the
// n is waiting for does not count. By default there is no limit. It is a view option.
func WithMaxConcurrentLoads(n int) Option {
	return option("WithMaxConcurrentLoads", positive(n), func(s *settings) { s.view.MaxConcurrentLoads = n })
}

// WithBackgroundStore makes Fetch and FetchMany return as soon as the loader has, which saves a miss one of its two round trips.
// Redis gets the value afterwards, and every guarantee holds. Until then other nodes wait for it, and the calls that ask
// Redis without loading, such as Touch, do not find it. Past 256 stores under way, callers wait for theirs. It is a view option.
func WithBackgroundStore(enabled bool) Option {
	return option("WithBackgroundStore", nil, func(s *settings) { s.view.BackgroundStore = enabled })
}

// WithLoadBackoff makes this node leave a key alone for d after its load has failed. Callers get
// the stale value, or that load's error. A write that covers the key ends the wait. The default is 0. It is a view option.
func WithLoadBackoff(d time.Duration) Option {
	return option("WithLoadBackoff", notNegative(d), func(s *settings) { s.view.LoadBackoff = finite(d) })
}

// WithDefaultTTL sets the TTL that stands for a ttl argument of zero or less.
// The default is 5 minutes. It is a view option; counters and locks use the node's.
func WithDefaultTTL(d time.Duration) Option {
	return option("WithDefaultTTL", positive(d), func(s *settings) { s.view.defaultTTL = d })
}

// WithL1TTL sets the longest life of a copy in L1, also on a node without Redis.
// The default is 5 minutes. It is a view option.
func WithL1TTL(d time.Duration) Option {
	return option("WithL1TTL", positive(d), func(s *settings) { s.view.L1TTL = finite(d) })
}

// WithNegativeCacheTTL sets how long a key is cached as absent after its loader
// returns [ErrNotFound]; 0 turns that off. A shorter TTL of the call holds instead.
// The default is 1 minute. It is a view option.
func WithNegativeCacheTTL(d time.Duration) Option {
	return option("WithNegativeCacheTTL", notNegative(d), func(s *settings) { s.view.NegativeTTL = d })
}

// WithExpirationJitter shortens each TTL by a random share up to share, so that
// entries stored together do not expire together. It spares Add, locks and
// counters. The default is 0. It is a view option.
func WithExpirationJitter(share float64) Option {
	problem := require(share >= 0 && share <= 1, "must be from 0 to 1, not %v", share)
	return option("WithExpirationJitter", problem, func(s *settings) { s.view.Jitter = share })
}

// WithLoadTimeout sets the deadline of a loader's context. If the loader ignores it, its callers
// get a deadline error, or the stale value, a moment later, and its result is dropped. The default is 30 seconds. It is a view option.
func WithLoadTimeout(d time.Duration) Option {
	return option("WithLoadTimeout", positive(d), func(s *settings) { s.view.LoadTimeout = finite(d) })
}

// WithCodec replaces encoding/json. Change the schema version along with the
// codec, if one could mistake the other's bytes for its own. It is a view option.
func WithCodec(codec Codec) Option {
	return option("WithCodec", require(codec != nil, "must not be nil"), func(s *settings) { s.view.codec = codec })
}

// WithCompression compresses encoded values of at least minBytes in Redis. Every
// view reads compressed values, with this option or without. It is a view option.
func WithCompression(minBytes int) Option {
	return option("WithCompression", notNegative(minBytes), func(s *settings) { s.view.compressFrom = minBytes })
}

// WithSchemaVersion names the form of the view's values. An entry stored under
// another version reads as a miss. By default the version follows from the
// names, tags and types of T's fields. It is a view option, and given to [New] it holds for that view alone.
func WithSchemaVersion(version string) Option {
	return option("WithSchemaVersion", require(version != "", "must not be empty"), func(s *settings) { s.view.schemaVersion = version })
}

// WithStrictValues makes [New] and [For] refuse a type with a field that the default codec drops,
// shadows or cannot decode to its own type, also on a node without Redis, so that unit tests find it.
// A loss that depends on the value, such as a time's zone, is only logged. It is a view option.
func WithStrictValues(enabled bool) Option {
	return option("WithStrictValues", nil, func(s *settings) { s.view.strictValues = enabled })
}

// WithCopyOnRead decodes a copy for every read. Without it, readers share one
// value and must not change it. It is a view option.
func WithCopyOnRead(enabled bool) Option {
	return option("WithCopyOnRead", nil, func(s *settings) {
		s.view.CopyOnRead = enabled
		s.view.isCopyOnReadInherited = false
	})
}

// WithMaxValueBytes limits a value's encoded size, before compression. The
// default is 5 MiB. A value stays out of L1 if it is over both 1 MiB and 1/64 of [WithL1MaxBytes]. It is a view option.
func WithMaxValueBytes(bytes int) Option {
	return option("WithMaxValueBytes", positive(bytes), func(s *settings) { s.view.maxValueBytes = bytes })
}

// A Codec turns values into bytes and back. Marshal is given a T, and Unmarshal
// a *T. It must be safe for concurrent use, and must not reuse the bytes that it returns.
// Packages gorgecodec and gorgeproto have some.
//
// Gorge compares the values that it stores with what the codec brings back, and logs a warning
// that names any field that differs. So Set and Add call Unmarshal too, and fail if it does.
type Codec interface {
	Marshal(any) ([]byte, error)
	Unmarshal([]byte, any) error
}
