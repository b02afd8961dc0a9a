package main

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"time"

	"github.com/gorgecache/gorge"
)

const ttl = time.Hour

// An account has fields of many kinds, since the schema version in Redis follows from them.
type account struct {
	Name    string `json:"name"`
	Since   time.Time
	Limits  map[string]int64
	Roles   []string `json:"roles,omitempty"`
	Manager *account
	Photo   []byte
}

func newAccount(name string) account {
	return account{
		Name:    name,
		Since:   time.Unix(1e9, 1).UTC(),
		Limits:  map[string]int64{"bytes": 1<<62 + 1},
		Roles:   []string{"reader"},
		Manager: &account{Name: "<é>"},
		Photo:   []byte{0, 255},
	}
}

type probe struct {
	cache  *gorge.Cache[account]
	locks  map[string]*gorge.Lock
	finish chan struct{} // ends the loader of slow-fetch, or the function of run-locked
	newer
}

func (p *probe) obey(ctx context.Context, command string, args []string) (answer string) {
	switch command {
	case "fetch": // key, the loader's value, tags
		return describe(p.cache.FetchResult(ctx, args[0], ttl, loaderOf(args[1]), args[2:]...))
	case "fetch-adding-tags": // key, the loader's value, tags
		return describe(p.cache.FetchResult(ctx, args[0], ttl, func(loading context.Context) (account, error) {
			gorge.AddTags(loading, args[2:]...)
			return newAccount(args[1]), nil
		}))
	case "fetch-nested": // key, the value of the part that its loader fetches, tags
		return describe(p.cache.FetchResult(ctx, args[0], ttl, func(loading context.Context) (account, error) {
			return p.cache.Fetch(loading, "part-of-"+args[0], ttl, loaderOf(args[1]))
		}, args[2:]...))
	case "get":
		value, err := p.cache.Get(ctx, args[0])
		return valueOr(value.Name, err)
	case "fetch-many": // the loader's value, keys
		return p.fetchMany(ctx, args[0], args[1:])
	case "slow-fetch": // key, the loader's value, tags
		return p.slowFetch(args[0], args[1], args[2:])
	case "finish":
		p.finish <- struct{}{}
		<-p.finish
		return "ok"
	case "set": // key, value, tags
		return outcome(p.cache.Set(ctx, args[0], newAccount(args[1]), ttl, args[2:]...))
	case "set-forever": // key, value, tags
		return outcome(p.cache.Set(ctx, args[0], newAccount(args[1]), gorge.NoExpiration, args[2:]...))
	case "set-many": // value, keys
		return outcome(p.cache.SetMany(ctx, accounts(args[0], args[1:]), ttl))
	case "add": // key, value, tags
		return valueOr(p.cache.Add(ctx, args[0], newAccount(args[1]), ttl, args[2:]...))
	case "delete":
		return outcome(p.cache.Delete(ctx, args...))
	case "invalidate-tags":
		return outcome(p.cache.InvalidateTags(ctx, args...))
	case "delete-prefix":
		return outcome(p.cache.DeletePrefix(ctx, args[0]))
	case "clear":
		return outcome(p.cache.Clear(ctx))
	case "sync":
		return outcome(p.cache.Sync(ctx))
	case "troubles":
		stats := p.cache.Stats()
		return fmt.Sprint(stats.RedisErrors + stats.Resubscriptions)
	case "increment", "decrement", "rate-limit", "try-lock", "lock", "extend", "unlock": // name
		return p.coordinate(ctx, command, args[0])
	}
	return p.obeyNewer(ctx, command, args)
}

func (p *probe) coordinate(ctx context.Context, command, name string) (answer string) {
	switch command {
	case "increment":
		return valueOr(p.cache.Increment(ctx, name, 5, ttl))
	case "decrement":
		return valueOr(p.cache.Decrement(ctx, name, 2, ttl))
	case "rate-limit":
		// The window is so long that no test sees it end.
		status, err := p.cache.RateLimit(ctx, name, 2, 20*365*24*time.Hour)
		return valueOr(status.Allowed, err)
	case "try-lock":
		lock, err := p.cache.TryLock(ctx, name, ttl)
		p.locks[name] = lock
		return outcome(err)
	case "lock":
		lock, err := p.cache.Lock(ctx, name, ttl)
		p.locks[name] = lock
		return outcome(err)
	case "extend":
		return outcome(p.locks[name].Extend(ctx, ttl))
	case "unlock":
		return outcome(p.locks[name].Unlock(ctx))
	}
	return unknown(command)
}

func unknown(command string) (answer string) { return "unknown command " + strconv.Quote(command) }

// loaderOf returns a loader that finds an account of that name. There is none by the name of "absent".
func loaderOf(name string) func(context.Context) (account, error) {
	return func(context.Context) (account, error) {
		if name == "absent" {
			return account{}, gorge.ErrNotFound
		}
		return newAccount(name), nil
	}
}

func accounts(name string, keys []string) map[string]account {
	values := map[string]account{}
	for _, key := range keys {
		values[key] = newAccount(name)
	}
	return values
}

func (p *probe) fetchMany(ctx context.Context, name string, keys []string) (answer string) {
	values, err := p.cache.FetchMany(ctx, keys, ttl, func(_ context.Context, missing []string) (map[string]account, error) {
		return accounts(name, missing), nil
	})
	return valueOr(namesOf(values, keys), err)
}

// namesOf lists the names of the accounts under keys, with "" for one that is missing.
func namesOf(values map[string]account, keys []string) (names []string) {
	for _, key := range keys {
		names = append(names, values[key].Name)
	}
	return names
}

// slowFetch answers once its loader runs. The loader returns at finish.
func (p *probe) slowFetch(key, name string, tags []string) (answer string) {
	answers := make(chan string, 2)
	go func() {
		answers <- describe(p.cache.FetchResult(context.Background(), key, ttl, func(context.Context) (account, error) {
			answers <- "loading"
			<-p.finish
			return newAccount(name), nil
		}, tags...))
		p.finish <- struct{}{}
	}()
	return <-answers
}

func describe(result gorge.Result[account], err error) string {
	if err != nil {
		return outcome(err)
	}
	if !reflect.DeepEqual(result.Value, newAccount(result.Value.Name)) {
		return fmt.Sprintf("damaged: %+v", result.Value)
	}
	sources := map[gorge.Source]string{gorge.SourceL1: "L1", gorge.SourceL2: "Redis", gorge.SourceLoader: "the loader"}
	return result.Value.Name + " from " + sources[result.Source]
}

func valueOr[T any](value T, err error) string {
	if err != nil {
		return outcome(err)
	}
	return fmt.Sprint(value)
}

func outcome(err error) string {
	switch {
	case err == nil:
		return "ok"
	case errors.Is(err, gorge.ErrNotFound):
		return "not found"
	case errors.Is(err, gorge.ErrMiss) && !errors.Is(err, gorge.ErrUnavailable):
		return "miss"
	case errors.Is(err, gorge.ErrLocked):
		return "locked"
	}
	return strconv.Quote(err.Error())
}
