package memredis

import (
	"maps"
	"slices"
	"time"
)

// An item is a key's value and its end. The Server keeps them beside miniredis, which counts down
// every TTL whenever time passes, and so would take time in proportion to all keys for each command.
type item struct {
	value   string
	expires time.Time // zero for never
}

func (it item) hasExpired(now time.Time) bool { return !it.expires.IsZero() && !now.Before(it.expires) }

// clock counts whole milliseconds, as Redis does.
func clock() time.Time { return time.Now().Truncate(time.Millisecond) }

// runInMiniredis brings the TTLs of the command's keys up to date, runs it, and notes what became of them.
func (s *Server) runInMiniredis(c *conn, command Command) {
	now := clock()
	keys := command.Keys()
	for _, key := range keys {
		s.updateTTL(key, now)
	}
	s.redis.Server().Dispatch(c.peer, command)
	for _, key := range keys {
		before := s.data[key].value
		after := s.readBack(key, now)
		if s.OnChange != nil && before != after {
			s.OnChange(Change{By: c.link, Key: key, Before: before, After: after})
		}
	}
}

func (s *Server) updateTTL(key string, now time.Time) {
	it := s.data[key]
	switch {
	case it.hasExpired(now):
		s.remove(key)
	case !it.expires.IsZero():
		s.redis.SetTTL(key, it.expires.Sub(now))
	}
}

func (s *Server) readBack(key string, now time.Time) (value string) {
	value, err := s.redis.Get(key)
	if err != nil {
		delete(s.data, key)
		return ""
	}
	it := item{value: value}
	if ttl := s.redis.TTL(key); ttl > 0 {
		it.expires = now.Add(ttl)
	}
	s.data[key] = it
	return value
}

func (s *Server) remove(key string) {
	s.redis.Del(key)
	delete(s.data, key)
}

// Keys returns the keys that have not expired, sorted.
func (s *Server) Keys() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := s.liveKeys()
	slices.Sort(keys)
	return keys
}

func (s *Server) liveKeys() []string {
	now := clock()
	return slices.DeleteFunc(slices.Collect(maps.Keys(s.data)), func(key string) bool { return s.data[key].hasExpired(now) })
}

// Evict removes a key and tells nobody, as a full server does.
func (s *Server) Evict(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(key)
}
