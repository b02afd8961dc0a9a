package freshness

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

// A filler is another program that stores its keys on one of Gorge's masters.
type filler struct {
	redis  *redis.Client
	prefix string
	ttl    time.Duration // 0 for none
	keys   []string
}

var fillerValue = strings.Repeat("x", 4<<10)

// preload stores about a megabyte. Gorge's keys take so little room that,
// without this, the buffers of a few new connections would evict them all.
func (f *filler) preload() error {
	const keys = 256
	ctx := context.Background()
	pipe := f.redis.Pipeline()
	for range keys {
		pipe.Set(ctx, f.newKey(), fillerValue, f.ttl)
	}
	_, err := pipe.Exec(ctx)
	return err
}

// keepFilling stores one key after another, slowly enough that a random policy leaves most of Gorge's.
// It goes on when Redis refuses for lack of room. Any other error ends it, and stop returns that.
func (f *filler) keepFilling() (stop func() error) {
	const pause = 10 * time.Millisecond
	stopped := make(chan struct{})
	result := make(chan error, 1)
	go func() {
		defer close(result)
		for {
			err := f.redis.Set(context.Background(), f.newKey(), fillerValue, f.ttl).Err()
			if err != nil && !redis.IsOOMError(err) {
				result <- err
				return
			}
			select {
			case <-stopped:
				return
			case <-time.After(pause):
			}
		}
	}()
	return func() error {
		close(stopped)
		return <-result
	}
}

func (f *filler) newKey() string {
	key := fmt.Sprint(f.prefix, len(f.keys))
	f.keys = append(f.keys, key)
	return key
}

func (f *filler) removeKeys() error { return f.redis.Del(context.Background(), f.keys...).Err() }
